//! A set of a model file, and the combinations of elements that an indexed thing has.

use crate::error::{Result, require};
use crate::formats::io::table::Table;
use crate::formats::io::text::narrow;
use crate::limits;
use smallvec::SmallVec;
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

/// The form in which names are compared: `North.` and `Ｎｏｒｔｈ` are `north`, and `2.0` is `2`.
pub fn key(text: &str) -> Rc<str> {
    match text.trim().parse::<f64>() {
        Ok(number) if number.is_finite() && number.abs() < 1e15 && !text.contains(['e', 'E']) => {
            (number + 0.0).to_string().into()
        }
        _ => {
            let name = text.trim();
            let name = name.strip_suffix('.').filter(|rest| rest.ends_with(char::is_alphabetic)).unwrap_or(name);
            name.chars().map(narrow).collect::<String>().to_lowercase().into()
        }
    }
}

/// The same for a whole model, in which some sets may have made names of numbers.
#[derive(Default)]
pub struct Keys(pub HashSet<Rc<str>>);

impl Keys {
    pub fn of(&self, text: &str) -> Rc<str> {
        self.0.get(text.trim()).map_or_else(|| key(text), Rc::clone)
    }
}

/// The elements that have each value in one column, and whether anything has asked for them.
#[derive(Default)]
pub struct ColumnIndex {
    pub groups: HashMap<Rc<str>, (Vec<usize>, bool)>,
    /// The set whose elements it was asked for.
    pub asked_by: Option<usize>,
}

#[derive(Default)]
pub struct Set {
    pub name: String,
    pub labels: Vec<String>,
    pub keys: Vec<Rc<str>>,
    pub places: HashMap<Rc<str>, usize>,
    /// The keys that are their labels as written, although those look like numbers.
    pub verbatim: Vec<Rc<str>>,
    /// Its table, and the row of each element.
    pub table: Option<(Rc<Table>, Vec<usize>)>,
    /// Whether the elements are only numbered, so that a column of numbers need not be meant as their names.
    pub is_numbered: bool,
    /// The columns that expressions have named.
    pub columns: HashMap<String, usize>,
    pub indexes: HashMap<usize, ColumnIndex>,
}

impl Set {
    pub fn new(name: &str, labels: Vec<String>) -> Result<Self> {
        let (mut keys, mut places): (Vec<_>, _) = (labels.iter().map(|label| key(label)).collect(), HashMap::new());
        // In a set that has both `2.1` and `2.10`, the second is a name and no number.
        let plain: HashSet<&str> = labels.iter().map(|label| label.trim()).collect();
        let is_verbatim =
            |label: &str, key: &str| key.contains('.') && label != key && label.starts_with(key) && plain.contains(key);
        let mut verbatim = Vec::new();
        for (label, key) in labels.iter().zip(&mut keys).filter(|(label, key)| is_verbatim(label.trim(), key)) {
            *key = label.trim().into();
            verbatim.push(Rc::clone(key));
        }
        for (place, key) in keys.iter().enumerate() {
            require!(!key.is_empty(), "element number {} has no name", place + 1);
            require!(places.insert(Rc::clone(key), place).is_none(), "`{}` is in the set twice", labels[place]);
        }
        Ok(Self { name: name.into(), labels, keys, places, verbatim, ..Self::default() })
    }

    pub fn numbered(name: &str, count: usize) -> Result<Self> {
        require!(count <= limits::ELEMENTS, "a set may have at most {} elements", limits::ELEMENTS);
        Ok(Self { is_numbered: true, ..Self::new(name, (1..=count).map(|number| number.to_string()).collect())? })
    }

    /// The element that a text names.
    pub fn find(&self, text: &str) -> Option<usize> {
        self.places.get(text.trim()).or_else(|| self.places.get(&key(text))).copied()
    }

    pub fn len(&self) -> usize {
        self.labels.len()
    }

    /// The table and the row of an element.
    pub fn row(&self, element: usize) -> Option<(&Table, usize)> {
        self.table.as_ref().map(|(table, rows)| (&**table, rows[element]))
    }

    pub fn cell(&self, element: usize, column: usize) -> &str {
        self.row(element).map_or("", |(table, row)| table.cell(row, column))
    }

    pub fn index(&mut self, column: usize, keys: &Keys) -> &mut ColumnIndex {
        let (table, count) = (&self.table, self.labels.len());
        self.indexes.entry(column).or_insert_with(|| {
            let mut index = ColumnIndex::default();
            for (element, (table, rows)) in (0..count).filter_map(|element| Some((element, table.as_ref()?))) {
                index.groups.entry(keys.of(table.cell(rows[element], column))).or_default().0.push(element);
            }
            index
        })
    }
}

/// One element of each of several sets.
pub type Combination = SmallVec<[usize; 2]>;

/// The combinations that an indexed thing has, in rising order. Something with no index has one, which is empty.
pub struct Shape {
    /// The name of each index, and its set.
    pub indices: Vec<(Rc<str>, usize)>,
    pub combinations: Vec<Combination>,
}

impl Shape {
    pub fn single() -> Self {
        Self { indices: Vec::new(), combinations: vec![Combination::new()] }
    }

    pub fn len(&self) -> usize {
        self.combinations.len()
    }

    pub fn place(&self, combination: &Combination) -> Option<usize> {
        self.combinations.binary_search(combination).ok()
    }

    /// The names of the elements of one combination.
    pub fn labels<'a>(&'a self, sets: &'a [Set], place: usize) -> impl Iterator<Item = &'a str> {
        self.indices
            .iter()
            .zip(&self.combinations[place])
            .map(|(index, &element)| sets[index.1].labels[element].as_str())
    }

    /// A name such as `made[Coal 1,2]`.
    pub fn name(&self, sets: &[Set], stem: &str, place: usize) -> String {
        if self.indices.is_empty() {
            stem.into()
        } else {
            format!("{stem}[{}]", self.labels(sets, place).collect::<Vec<_>>().join(","))
        }
    }
}
