//! A set of a model file, and the combinations of elements that an indexed thing has.

use crate::error::{Result, require};
use crate::formats::io::table::Table;
use crate::limits;
use smallvec::SmallVec;
use std::collections::HashMap;
use std::rc::Rc;

/// The form in which names are compared: `North` is `north`, and `2.0` is `2`.
pub fn key(text: &str) -> Rc<str> {
    match text.trim().parse::<f64>() {
        Ok(number) if number.is_finite() && number.abs() < 1e15 && !text.contains(['e', 'E']) => {
            (number + 0.0).to_string().into()
        }
        _ => text.trim().to_lowercase().into(),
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
        let (keys, mut places): (Vec<_>, _) = (labels.iter().map(|label| key(label)).collect(), HashMap::new());
        for (place, key) in keys.iter().enumerate() {
            require!(!key.is_empty(), "element number {} has no name", place + 1);
            require!(places.insert(Rc::clone(key), place).is_none(), "`{}` is in the set twice", labels[place]);
        }
        Ok(Self { name: name.into(), labels, keys, places, ..Self::default() })
    }

    pub fn numbered(name: &str, count: usize) -> Result<Self> {
        require!(count <= limits::ELEMENTS, "a set may have at most {} elements", limits::ELEMENTS);
        Ok(Self { is_numbered: true, ..Self::new(name, (1..=count).map(|number| number.to_string()).collect())? })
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

    pub fn index(&mut self, column: usize) -> &mut ColumnIndex {
        let (table, count) = (&self.table, self.labels.len());
        self.indexes.entry(column).or_insert_with(|| {
            let mut index = ColumnIndex::default();
            for (element, (table, rows)) in (0..count).filter_map(|element| Some((element, table.as_ref()?))) {
                index.groups.entry(key(table.cell(rows[element], column))).or_default().0.push(element);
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
