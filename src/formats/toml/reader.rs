//! What is known while a model file is read: its sets, its names, and the element that is being made.

use super::changes::Changes;
use super::set::{Keys, Set, Shape};
use super::syntax::{Syntax, grouped_number};
use super::tree::{Entry, Value};
use crate::error::{Error, Result, require};
use crate::formats::cut_list::CutList;
use crate::formats::io::account::{Account, notes_on_unused_columns};
use crate::formats::io::table::Table;
use crate::limits;
use crate::model::{Curve, ModelBuilder};
use crate::problem::expr::Term;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::rc::Rc;

/// The keys that say how to read a table. They may stand wherever one is named.
pub const TABLE_KEYS: [&str; 5] = ["sheet", "columns", "missing", "decimal", "date_format"];

/// Opens a table by the name that the model file gives it, and its sheet.
pub type Tables<'a> = &'a (dyn Fn(&str, Option<&str>) -> Result<Table> + Sync);

/// Opens a policy or a file of cuts in the same way.
pub type CutFiles<'a> = &'a (dyn Fn(&str) -> Result<CutList> + Sync);

/// A set or a parameter is read when it is first needed, so the order in the file does not matter.
#[derive(Clone, Copy)]
pub enum Declared<'a> {
    Unread(&'a Entry),
    Reading,
    Read(usize),
}

#[derive(Clone)]
pub enum Slot {
    Empty,
    Computing,
    Done(Vec<Term>),
}

/// A derived parameter or a named expression. Its elements are computed one by one, so they may use each other.
pub struct Recipe<'a> {
    pub name: &'a str,
    pub text: &'a Entry,
    pub syntax: Syntax,
    pub is_parameter: bool,
}

pub enum Meaning<'a> {
    Terms(Vec<Term>),
    Recipe(Rc<Recipe<'a>>, Vec<Slot>),
}

pub struct Definition<'a> {
    pub shape: Rc<Shape>,
    pub meaning: Meaning<'a>,
}

pub struct CurveFamily {
    pub shape: Rc<Shape>,
    pub curves: Vec<Curve>,
    pub is_integer: bool,
}

#[derive(Default)]
pub struct Curves<'a> {
    pub names: BTreeMap<&'a str, Declared<'a>>,
    pub families: Vec<Rc<CurveFamily>>,
    /// A name whose curves are read as straight lines.
    pub straightened: Option<&'a str>,
}

#[derive(Clone)]
pub struct Binding {
    pub name: Rc<str>,
    pub set: usize,
    pub element: usize,
}

#[derive(Default)]
pub struct Context<'a> {
    /// The text that is being evaluated.
    pub text: Option<&'a Entry>,
    /// The indices in force. The first `own` are those of the entry's `for`.
    pub bindings: Vec<Binding>,
    pub own: usize,
    /// Whether a name without an index means all its elements, as it does in `sum(order)`.
    pub gathers: bool,
}

pub struct Reader<'a> {
    pub builder: ModelBuilder,
    pub tables: Tables<'a>,
    pub cut_files: CutFiles<'a>,
    pub curves: Curves<'a>,
    /// The parameters that have been made for `stage.days` and its like.
    pub stage_data: HashMap<String, Term>,
    /// Whether a program has written the keys, and not a person.
    pub is_program: bool,
    /// Whether a rule is being read, whose conditions may depend on the state.
    pub is_rule: bool,
    pub changes: Changes<'a>,
    pub sets: Vec<Set>,
    pub keys: Keys,
    pub set_names: HashMap<String, Declared<'a>>,
    pub definitions: Vec<Definition<'a>>,
    pub names: HashMap<String, Declared<'a>>,
    pub context: Context<'a>,
    /// The names that expressions use, and those of them that are left for tables to define.
    pub mentioned: HashSet<String>,
    pub wanted: BTreeSet<String>,
    /// Columns of tables that nothing names. They only serve suggestions.
    pub columns: Vec<String>,
    pub regimes: Vec<String>,
    pub parameter_section: Option<&'a Entry>,
    /// The length of each parameter that was written as a list, by its number.
    pub list_lengths: HashMap<usize, usize>,
    /// The value at the first stage of each derived parameter that is not constant.
    pub first_values: HashMap<usize, f64>,
    /// The elements of recipes that are being computed, and one that must wait because they nest too deeply.
    pub computing: Vec<(usize, usize)>,
    pub postponed: Option<(usize, usize)>,
    /// How many computations and how many declarations are nested now.
    pub depth: usize,
    pub open_declarations: usize,
    /// The terms made so far, and the turns that loops have taken.
    pub spent: usize,
    pub turns: usize,
    noted: HashSet<String>,
    /// One for each time that a table was opened.
    accounts: Vec<Rc<Account>>,
}

impl<'a> Reader<'a> {
    pub fn new(stages: usize, tables: Tables<'a>, cut_files: CutFiles<'a>) -> Self {
        let (sets, set_names, definitions, names, context, mentioned, wanted, columns, regimes) = Default::default();
        let (parameter_section, list_lengths, first_values, computing, postponed) = Default::default();
        let (depth, open_declarations, spent, turns, noted, accounts) = Default::default();
        Self {
            builder: ModelBuilder::new(stages),
            tables,
            cut_files,
            curves: Default::default(),
            stage_data: HashMap::new(),
            is_program: false,
            is_rule: false,
            changes: Changes::default(),
            sets,
            keys: Keys::default(),
            set_names,
            definitions,
            names,
            context,
            mentioned,
            wanted,
            columns,
            regimes,
            parameter_section,
            list_lengths,
            first_values,
            computing,
            postponed,
            depth,
            open_declarations,
            spent,
            turns,
            noted,
            accounts,
        }
    }

    /// Finds the names that the expressions of a section use.
    pub fn survey(&mut self, section: &Entry) {
        let mut last: Option<*const Entry> = None;
        section.each_name(&[], &mut |text, name| {
            if !self.mentioned.contains(name) {
                self.mentioned.insert(name.into());
            }
            if last.replace(text) != Some(text)
                && let Some(number) = text.text().ok().and_then(grouped_number)
            {
                self.note(
                    text.fault(format!(
                        "`{number}` is read as two numbers; for one, write {}",
                        number.replace(',', "_")
                    )),
                );
            }
        });
    }

    /// Tells the user something, once.
    pub fn note(&mut self, note: impl ToString) {
        if self.noted.insert(note.to_string()) {
            self.builder.spec.notes.push(note.to_string());
        }
    }

    pub fn note_unused_columns(&mut self) {
        notes_on_unused_columns(&self.accounts).into_iter().for_each(|note| self.note(note));
    }

    /// The indices in force, as they are added to the place of a message.
    pub fn elements(&self) -> String {
        let show = |binding: &Binding| {
            let set = &self.sets[binding.set];
            format!(
                "{} = {}",
                if binding.name.is_empty() { &set.name } else { &*binding.name },
                set.labels[binding.element]
            )
        };
        let all: Vec<String> = self.context.bindings.iter().map(show).collect();
        if all.is_empty() { String::new() } else { format!(" for {}", all.join(", ")) }
    }

    /// An error at a byte of the text that is being evaluated.
    pub fn fault(&self, at: usize, cause: impl ToString) -> Error {
        match self.context.text {
            Some(text) => text.fault_at((at, cause.to_string()), &self.elements()),
            None => Error::input(cause.to_string()),
        }
    }

    /// Refuses to make this many more terms if that would pass the limit.
    pub fn afford(&self, at: usize, terms: usize) -> Result<()> {
        let cause = || format!("the model expands to more than {} terms, which is the limit", limits::MODEL_TERMS);
        if self.spent.saturating_add(terms) <= limits::MODEL_TERMS { Ok(()) } else { Err(self.fault(at, cause())) }
    }

    pub fn spend(&mut self, at: usize, terms: usize) -> Result<()> {
        self.afford(at, terms).map(|()| self.spent += terms)
    }

    /// Runs some work with the indices of one combination in force, and no others.
    pub fn at_element<T>(&mut self, shape: &Shape, place: usize, work: impl FnOnce(&mut Self) -> T) -> T {
        let bind = |((name, set), &element): (&(Rc<str>, usize), &usize)| Binding {
            name: Rc::clone(name),
            set: *set,
            element,
        };
        let bindings: Vec<Binding> = shape.indices.iter().zip(&shape.combinations[place]).map(bind).collect();
        let outer =
            std::mem::replace(&mut self.context, Context { own: bindings.len(), bindings, ..Context::default() });
        let result = work(self);
        self.context = outer;
        result
    }

    /// Gives a name its meaning. It must be new, unless its own declaration is being read.
    pub fn define(&mut self, entry: &Entry, name: &str, shape: Rc<Shape>, meaning: Meaning<'a>) -> Result<usize> {
        self.wanted.remove(name);
        self.definitions.push(Definition { shape, meaning });
        match self.names.insert(name.into(), Declared::Read(self.definitions.len() - 1)) {
            None | Some(Declared::Reading) => Ok(self.definitions.len() - 1),
            Some(_) => Err(entry.fault(format!("the name `{name}` is used twice"))),
        }
    }

    pub fn define_single(&mut self, entry: &Entry, name: &str, term: Term) -> Result<()> {
        self.define(entry, name, Rc::new(Shape::single()), Meaning::Terms(vec![term])).map(drop)
    }

    /// Opens the table that an entry names. `option` finds the keys that say how to read it.
    pub fn open<'e>(&mut self, file: &Entry, option: &dyn Fn(&str) -> Option<&'e Entry>) -> Result<Table> {
        let sheet = option("sheet").map(Entry::label).transpose()?;
        let mut table = (self.tables)(file.text()?, sheet.as_deref()).map_err(|error| file.locate(error))?;
        for entry in option("columns").map_or(Ok(&[][..]), Entry::entries)? {
            table.alias(&entry.key, entry.text()?).map_err(|error| entry.locate(error))?;
        }
        table.missing = option("missing").map(|codes| codes.items().iter().map(Entry::label).collect()).transpose()?;
        table.date_format = option("date_format").map(Entry::label).transpose()?;
        match option("decimal").map(|entry| (entry, &entry.value)) {
            None => {}
            Some((_, Value::Text(mark))) if mark == "." || mark == "," => {
                table.set_decimal(if mark == "." { '.' } else { ',' })
            }
            Some((entry, _)) => return Err(entry.fault("expected \".\" or \",\"")),
        }
        table.refuse_totals().map_err(|error| file.locate(error))?;
        let has_memory = option("fit").is_some_and(|fit| fit.choice(&["autoregressive", "markov"]).is_ok());
        let is_history = file.key == "history" || (has_memory && file.key == "table");
        self.keep_what_was_known(&mut table, is_history).map_err(|error| file.locate(error))?;
        std::mem::take(&mut table.notes).into_iter().for_each(|note| self.note(note));
        self.columns.extend(table.header.iter().cloned());
        self.accounts.push(Rc::clone(&table.account));
        Ok(table)
    }

    /// Drops the rows of a table that were not known at the model's start.
    fn keep_what_was_known(&mut self, table: &mut Table, is_history: bool) -> Result<()> {
        let (calendar, is_backtest) = (self.builder.spec.annotations.calendar, self.changes.present.is_some());
        if let Some(calendar) = &calendar {
            table.keep_known_forecasts(calendar, is_backtest)?;
        } else if is_backtest {
            require!(table.any_column(&["issued"]).is_none(), "{}: the column `issued` needs a `calendar`", table.name);
        }
        if is_history && is_backtest && !calendar.map_or(Ok(false), |calendar| table.keep_the_past(&calendar))? {
            self.note(format!(
                "{}: without dates and a `calendar` it cannot be cut at the present, so it must end before the backtest begins",
                table.name
            ));
        }
        Ok(())
    }

    /// The columns of a table that expressions name, in the table's order.
    pub fn wanted_columns(&self, table: &Table) -> Result<Vec<(usize, String)>> {
        let mut found = Vec::new();
        for name in &self.wanted {
            found.extend(table.column(name)?.map(|column| (column, name.clone())));
        }
        // Of two spellings, the column's own is kept, and the other is then an unknown name.
        found.sort_by_key(|(column, name)| (*column, table.header[*column] != *name));
        found.dedup_by_key(|found| found.0);
        Ok(found)
    }
}
