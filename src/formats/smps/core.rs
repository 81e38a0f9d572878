//! The core file, which is one linear program in MPS, and the time file, which parts it into stages.

use super::lines::{Line, maximizes};
use crate::error::{Result, list, require, suggestion};
use crate::problem::expr::Relation;
use std::collections::{BTreeMap, HashMap, HashSet};

/// A number of the program that may be random. Rows and columns go by their place.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Place {
    Entry { row: usize, column: usize },
    Side(usize),
    Lower(usize),
    Upper(usize),
}

pub struct Row<'a> {
    pub name: &'a str,
    /// `None` for a row that constrains nothing. The first such is the objective.
    pub relation: Option<Relation>,
    pub range: Option<f64>,
    pub stage: usize,
}

pub struct Column<'a> {
    pub name: &'a str,
    pub integer: bool,
    pub stage: usize,
}

#[derive(Default)]
pub struct Core<'a> {
    pub maximize: bool,
    pub rows: Vec<Row<'a>>,
    pub columns: Vec<Column<'a>>,
    pub objective: Option<usize>,
    pub numbers: BTreeMap<Place, f64>,
    pub periods: Vec<&'a str>,
    row_places: HashMap<&'a str, usize>,
    pub column_places: HashMap<&'a str, usize>,
    /// The name of the first vector in each of the sections that may hold several.
    pub vectors: HashMap<String, &'a str>,
    /// What had to be assumed, each once, by what it is about.
    pub notes: BTreeMap<String, String>,
}

impl<'a> Core<'a> {
    pub fn row(&self, line: &Line, name: &str) -> Result<usize> {
        let unknown = || {
            line.fault(format!("there is no row `{name}`{}", suggestion(name, self.rows.iter().map(|row| row.name))))
        };
        self.row_places.get(name).copied().ok_or_else(unknown)
    }

    pub fn column(&self, line: &Line, name: &str) -> Result<usize> {
        let unknown = || {
            line.fault(format!(
                "there is no column `{name}`{}",
                suggestion(name, self.columns.iter().map(|column| column.name))
            ))
        };
        self.column_places.get(name).copied().ok_or_else(unknown)
    }

    pub fn period(&self, line: &Line, name: &str) -> Result<usize> {
        self.periods
            .iter()
            .position(|own| *own == name)
            .ok_or_else(|| line.fault(format!("there is no period `{name}`{}", suggestion(name, &self.periods))))
    }

    /// The value of a number, with the defaults of MPS.
    pub fn value(&self, place: Place) -> f64 {
        self.numbers.get(&place).copied().unwrap_or(if let Place::Upper(_) = place { f64::INFINITY } else { 0.0 })
    }

    /// The stage whose data a number belongs to.
    pub fn stage(&self, place: Place) -> usize {
        match place {
            Place::Entry { row, column } if self.rows[row].relation.is_none() => self.columns[column].stage,
            Place::Entry { row, .. } | Place::Side(row) => self.rows[row].stage,
            Place::Lower(column) | Place::Upper(column) => self.columns[column].stage,
        }
    }

    pub fn name(&self, place: Place) -> String {
        match place {
            Place::Entry { row, column } => format!("{}[{}]", self.columns[column].name, self.rows[row].name),
            Place::Side(row) => format!("RHS[{}]", self.rows[row].name),
            Place::Lower(column) => format!("LO[{}]", self.columns[column].name),
            Place::Upper(column) => format!("UP[{}]", self.columns[column].name),
        }
    }

    pub fn read(file: &str, lines: impl Iterator<Item = Line<'a>>) -> Result<Self> {
        let (mut core, mut integer) = (Self::default(), false);
        for line in lines {
            let line = &line;
            match (line.section(), &line.fields[..]) {
                ("OBJSENSE", words) => {
                    for word in words.iter().copied().chain(line.section[1..].iter().map(String::as_str)) {
                        let unknown = || line.fault(format!("expected `MAX` or `MIN`, but found `{word}`"));
                        core.maximize = maximizes(word).ok_or_else(unknown)?;
                    }
                }
                ("NAME" | "ROWS" | "COLUMNS" | "RHS" | "RANGES" | "BOUNDS", []) => {}
                ("ROWS", [kind, name]) => core.add_row(line, kind, name)?,
                ("COLUMNS", [_, marker, which]) if marker.trim_matches('\'') == "MARKER" => {
                    integer = which.contains("INTORG")
                }
                ("COLUMNS", [name, pairs @ ..]) if [2, 4].contains(&pairs.len()) => {
                    let column = *core.column_places.entry(name).or_insert(core.columns.len());
                    core.columns.extend((column == core.columns.len()).then_some(Column { name, integer, stage: 0 }));
                    for pair in pairs.chunks(2) {
                        *core.numbers.entry(Place::Entry { row: core.row(line, pair[0])?, column }).or_default() +=
                            line.number(pair[1])?;
                    }
                }
                (section @ ("RHS" | "RANGES"), fields) if (2..=5).contains(&fields.len()) => {
                    let (name, pairs) = fields.split_at(fields.len() % 2);
                    if !core.is_first_vector(line, name.first().copied()) {
                        continue;
                    }
                    for pair in pairs.chunks(2) {
                        let (row, value) = (core.row(line, pair[0])?, line.number(pair[1])?);
                        if section == "RHS" {
                            _ = core.numbers.insert(Place::Side(row), value)
                        } else {
                            core.rows[row].range = Some(value)
                        }
                    }
                }
                ("BOUNDS", [kind, rest @ ..]) => core.add_bound(line, &kind.to_uppercase(), rest)?,
                (section, []) => return Err(line.fault(format!("a section `{section}` is not supported"))),
                _ => return Err(line.malformed()),
            }
        }
        core.bound_bare_integers(file);
        Ok(core)
    }

    /// By the custom of most readers, a marked column that has no bounds is binary.
    fn bound_bare_integers(&mut self, file: &str) {
        let has_bound =
            |column| [Place::Lower(column), Place::Upper(column)].iter().any(|own| self.numbers.contains_key(own));
        let bare: Vec<usize> = (0..self.columns.len()).filter(|&k| self.columns[k].integer && !has_bound(k)).collect();
        if !bare.is_empty() {
            let names = list(bare.iter().map(|&column| format!("`{}`", self.columns[column].name)));
            let note =
                format!("{file}: integer columns with no bounds are taken as binary: {names}. A bound `PL` lifts that");
            self.notes.insert("binary".into(), note);
        }
        self.numbers.extend(bare.into_iter().map(|column| (Place::Upper(column), 1.0)));
    }

    pub fn note(&mut self, subject: &str, line: &Line, cause: String) {
        self.notes.entry(subject.into()).or_insert_with(|| line.fault(cause).to_string());
    }

    /// A section may hold several vectors, of which the first counts.
    fn is_first_vector(&mut self, line: &Line, name: Option<&'a str>) -> bool {
        let Some(name) = name else { return true };
        let first = *self.vectors.entry(line.section().into()).or_insert(name);
        if first != name {
            self.note(
                line.section(),
                line,
                format!("`{name}` is a second vector, and only the first is used, `{first}`"),
            );
        }
        first == name
    }

    fn add_row(&mut self, line: &Line, kind: &str, name: &'a str) -> Result<()> {
        let relation = match kind.to_uppercase().as_str() {
            "N" => None,
            "L" => Some(Relation::AtMost),
            "G" => Some(Relation::AtLeast),
            "E" => Some(Relation::Equal),
            _ => return Err(line.fault(format!("unknown kind of row `{kind}`"))),
        };
        require!(
            self.row_places.insert(name, self.rows.len()).is_none(),
            "{}",
            line.fault(format!("row `{name}` comes twice"))
        );
        self.objective = self.objective.or(relation.is_none().then_some(self.rows.len()));
        self.rows.push(Row { name, relation, range: None, stage: 0 });
        Ok(())
    }

    fn add_bound(&mut self, line: &Line, kind: &str, fields: &[&'a str]) -> Result<()> {
        let (vector, name, value) = match (["FR", "MI", "PL", "BV"].contains(&kind), fields) {
            (true, [name]) => (None, name, 0.0),
            (true, [vector, name] | [vector, name, _]) => (Some(*vector), name, 0.0),
            (false, [name, value]) => (None, name, line.number(value)?),
            (false, [vector, name, value]) => (Some(*vector), name, line.number(value)?),
            _ => return Err(line.malformed()),
        };
        if !self.is_first_vector(line, vector) {
            return Ok(());
        }
        let (column, none) = (self.column(line, name)?, f64::INFINITY);
        let (lower, upper) = match kind {
            // By custom, a negative upper bound takes away the lower bound of 0.
            "UP" | "UI" => {
                ((value < 0.0 && !self.numbers.contains_key(&Place::Lower(column))).then_some(-none), Some(value))
            }
            "LO" | "LI" => (Some(value), None),
            "FX" => (Some(value), Some(value)),
            "FR" => (Some(-none), Some(none)),
            "MI" => (Some(-none), None),
            "PL" => (None, Some(none)),
            "BV" => (Some(0.0), Some(1.0)),
            _ => return Err(line.fault(format!("bounds of kind `{kind}` are not supported"))),
        };
        self.columns[column].integer |= ["BV", "LI", "UI"].contains(&kind);
        self.numbers.extend(
            lower
                .map(|value| (Place::Lower(column), value))
                .into_iter()
                .chain(upper.map(|value| (Place::Upper(column), value))),
        );
        Ok(())
    }

    /// Gives each row and column its stage. A period is named with its first column and row, or with all of them.
    pub fn read_time(&mut self, file: &str, lines: impl Iterator<Item = Line<'a>>) -> Result<()> {
        let (mut firsts, mut rows, mut columns) = (Vec::new(), HashSet::new(), HashSet::new());
        for line in lines {
            let line = &line;
            match (line.section(), &line.fields[..]) {
                ("TIME" | "NAME" | "PERIODS" | "ROWS" | "COLUMNS", []) => {}
                ("PERIODS", [period]) => self.periods.push(period),
                ("PERIODS", [column, row, period]) => {
                    let first = (self.column(line, column)?, self.row(line, row)?);
                    let follows = firsts.last().is_none_or(|last: &(usize, usize)| {
                        last.0 < first.0 && (last.1 <= first.1 || self.rows[last.1].relation.is_none())
                    });
                    require!(follows, "{}", line.fault("the periods must come in the order of the core file"));
                    firsts.push(first);
                    self.periods.push(period);
                }
                ("ROWS", [name, period]) => {
                    let row = self.row(line, name)?;
                    self.rows[row].stage = self.period(line, period)?;
                    rows.insert(row);
                }
                ("COLUMNS", [name, period]) => {
                    let column = self.column(line, name)?;
                    self.columns[column].stage = self.period(line, period)?;
                    columns.insert(column);
                }
                _ => return Err(line.malformed()),
            }
            require!(
                self.periods.len() <= crate::limits::STAGES,
                "{}",
                line.fault(format!("the limit is {} periods", crate::limits::STAGES))
            );
        }
        if let Some(later) = firsts.get(1..) {
            self.columns
                .iter_mut()
                .enumerate()
                .for_each(|(place, column)| column.stage = later.partition_point(|first| first.0 <= place));
            self.rows
                .iter_mut()
                .enumerate()
                .for_each(|(place, row)| row.stage = later.partition_point(|first| first.1 <= place));
        } else {
            require!(self.periods.len() < 2 || !columns.is_empty(), "{file}: it puts no column in any period");
            self.place_unlisted(file, &rows, &columns);
        }
        Ok(())
    }

    /// A column that the time file does not list is decided as late as its rows allow, and such a row comes as early as
    /// its columns do.
    fn place_unlisted(&mut self, file: &str, rows: &HashSet<usize>, columns: &HashSet<usize>) {
        let entries = self.numbers.keys().filter_map(|place| match *place {
            Place::Entry { row, column } if self.rows[row].relation.is_some() => Some((row, column)),
            _ => None,
        });
        let (entries, mut latest): (Vec<_>, _) = (entries.collect(), BTreeMap::new());
        for &(row, column) in entries.iter().filter(|entry| !rows.contains(&entry.0)) {
            self.rows[row].stage = self.rows[row].stage.max(self.columns[column].stage);
        }
        for &(row, column) in entries.iter().filter(|entry| !columns.contains(&entry.1)) {
            let stage = latest.entry(column).or_insert(self.rows[row].stage);
            *stage = self.rows[row].stage.min(*stage);
        }
        latest.iter().for_each(|(&column, &stage)| self.columns[column].stage = stage);
        let of_columns = latest.keys().map(|&column| (self.columns[column].name, self.columns[column].stage));
        let of_rows =
            self.rows.iter().enumerate().filter(|each| !rows.contains(&each.0)).map(|(_, row)| (row.name, row.stage));
        let moved = of_columns.chain(of_rows).filter(|each| each.1 > 0);
        let moved = list(moved.map(|(name, stage)| format!("`{name}` in period `{}`", self.periods[stage])));
        if !moved.is_empty() {
            self.notes
                .insert("unlisted".into(), format!("{file}: what it does not list is placed by the core: {moved}"));
        }
    }
}
