//! Finds series in a table, whether it is wide, long, or a mix of the two.
//!
//! A wide table has a column for each element. A long one has a column of the elements' names, and one of values. Both
//! become a frame, which has a row for each moment or outcome and a cell for each series.

use super::set::{Set, Shape, key};
use crate::error::{Error, Result, list, refuse, require, suggestion};
use crate::formats::io::clock::Times;
use crate::formats::io::dates::Dates;
use crate::formats::io::layout::{is_number, month};
use crate::formats::io::table::{Table, fold};
use std::collections::{HashMap, HashSet};

/// Columns that say which moment or outcome a row is for.
pub const LABELS: [&str; 15] = [
    "stage", "season", "regime", "year", "month", "week", "day", "hour", "quarter", "period", "t", "scenario", "path",
    "outcome", "date",
];

pub struct Frame {
    pub table: Table,
    /// For each of the frame's rows, the first row of the table that belongs to it.
    pub rows: Vec<usize>,
    /// For each series, its column and its row of the table in each row of the frame. `None` if the table lacks it.
    series: Vec<Option<(usize, Vec<Option<usize>>)>>,
    /// The columns of values, and those that name elements.
    pub used: Vec<usize>,
    /// The dates of the table's rows. A mistake in them matters only to those who need them.
    pub dates: Result<Option<Dates>>,
    /// Whether each element has just one row, which then holds at all times whatever its labels say.
    pub is_timeless: bool,
    pub notes: Vec<String>,
}

/// Turns a table of years by months into one with a row for each month.
pub fn unfold_months(table: &mut Table, name: &str) {
    let is_numbered = table.any_column(&["year"]).is_some()
        && table.any_column(&["12"]).is_some()
        && table.any_column(&["13"]).is_none();
    let number = |header: &str| month(header).or_else(|| header.parse().ok().filter(|_| is_numbered));
    let columns: Vec<usize> =
        (0..table.header.len()).filter(|&column| number(&table.header[column]).is_some()).collect();
    if columns.len() == 12 {
        let first =
            (0..columns[0]).find(|&column| table.cell(0, column).len() == 4 && is_number(table.cell(0, column)));
        if let Some(header) =
            first.filter(|_| table.any_column(&["year"]).is_none()).map(|column| table.header[column].clone())
        {
            _ = table.alias("year", &header);
        }
        table.unpivot(&columns, "month", name);
    }
}

/// The column whose cells name the elements of a set, if there is one.
pub fn key_column(table: &Table, set: &Set, taken: &[usize]) -> Option<usize> {
    let matches = |column: usize| {
        let cells: HashSet<_> = (0..table.len()).map(|row| key(table.cell(row, column))).collect();
        cells.iter().filter(|cell| set.places.contains_key(*cell)).count()
    };
    let are_numbers = set.labels.iter().all(|label| label.parse::<f64>().is_ok());
    let is_candidate = |column: &usize| {
        let is_named = table.any_column(&[&set.name]) == Some(*column);
        let is_own_key = set.row(0).is_some_and(|(own, row)| {
            own.any_column(&[&table.header[*column]])
                .is_some_and(|at| !set.is_numbered && own.cell(row, at) == set.labels[0])
        });
        !taken.contains(column) && (is_named || is_own_key || !(are_numbers || is_number(table.cell(0, *column))))
    };
    (0..table.header.len())
        .filter(is_candidate)
        .map(|column| (matches(column), column))
        .filter(|found| found.0 > 0)
        .rev()
        .max_by_key(|found| found.0)
        .map(|found| found.1)
}

impl Frame {
    /// A series for each of some columns.
    pub fn of_columns(mut table: Table, used: Vec<usize>) -> Self {
        let rows: Vec<usize> = (0..table.len()).collect();
        table.focus_on(&used);
        let series = used.iter().map(|&column| Some((column, rows.iter().copied().map(Some).collect()))).collect();
        Self { rows, series, ..Self::empty(table, used) }
    }

    fn empty(table: Table, used: Vec<usize>) -> Self {
        table.take(used.iter().copied());
        let (rows, series, notes) = Default::default();
        Self { dates: table.dates(&used), table, rows, series, used, is_timeless: false, notes }
    }

    /// A series for each combination of a shape. `value` names the column of values in a long table.
    pub fn of_elements(mut table: Table, name: &str, value: Option<&str>, shape: &Shape, sets: &[Set]) -> Result<Self> {
        unfold_months(&mut table, value.unwrap_or(name));
        let mut keys: Vec<Option<usize>> = Vec::new();
        for (_, set) in &shape.indices {
            let is_wide = value.is_none() && sets[*set].labels.iter().all(|label| table.any_column(&[label]).is_some());
            let taken: Vec<usize> = keys.iter().flatten().copied().collect();
            keys.push(if is_wide { None } else { key_column(&table, &sets[*set], &taken) });
        }
        let key_columns: Vec<usize> = keys.iter().flatten().copied().collect();
        if let (Some(_), Some(place)) = (value, keys.iter().position(Option::is_none)) {
            refuse!("{}: no column names the elements of `{}`", table.name, sets[shape.indices[place].1].name);
        }
        let shared =
            if key_columns.len() == keys.len() { Some(value_column(&table, name, value, &key_columns)?) } else { None };
        let column_of = |place: usize| {
            let labels: Vec<&str> =
                shape.labels(sets, place).zip(&keys).filter(|each| each.1.is_none()).map(|each| each.0).collect();
            let label = labels.join(" ");
            let spellings = [format!("{name} {label}"), format!("{label} {name}"), label];
            spellings
                .iter()
                .try_fold(shared, |found, spelling| if found.is_some() { Ok(found) } else { table.column(spelling) })
        };
        let columns = (0..shape.len()).map(column_of).collect::<Result<Vec<_>>>()?;
        let mut used: Vec<usize> = columns.iter().flatten().copied().collect();
        used.sort_unstable();
        used.dedup();
        table.focus_on(&used);
        used.extend(&key_columns);
        let mut frame = Self::empty(table, used);
        let keyed: Vec<(usize, &Set)> =
            keys.iter().zip(&shape.indices).filter_map(|(key, index)| Some(((*key)?, &sets[index.1]))).collect();
        let groups = frame.align(&keyed)?;
        for (combination, column) in shape.combinations.iter().zip(columns) {
            let elements: Vec<usize> =
                combination.iter().zip(&keys).filter(|each| each.1.is_some()).map(|each| *each.0).collect();
            frame.series.push(column.zip(groups.get(&elements).cloned()));
        }
        Ok(frame)
    }

    /// Makes the frame's rows. Returns, for the elements that the key columns name, their row of the table in each.
    fn align(&mut self, keys: &[(usize, &Set)]) -> Result<HashMap<Vec<usize>, Vec<Option<usize>>>> {
        let (table, mut groups, mut strangers) =
            (&self.table, HashMap::<Vec<usize>, Vec<usize>>::new(), std::collections::BTreeMap::new());
        for row in 0..table.len() {
            let element =
                |(column, set): &(usize, &Set)| set.find(table.cell(row, *column)).ok_or(table.cell(row, *column));
            match keys.iter().map(element).collect() {
                Ok(elements) => groups.entry(elements).or_default().push(row),
                Err(cell) => _ = strangers.entry(cell).or_insert(table.line(row)),
            }
        }
        self.notes.extend(strangers.values().min().map(|line| {
            let names = list(strangers.keys().map(|cell| format!("`{cell}`")));
            format!(
                "{}: the rows of {names} are not used, since the set has no such element. The first is line {line}",
                table.name
            )
        }));
        let has_stages = table.any_column(&["stage"]).is_some();
        if !keys.is_empty() && !has_stages && groups.values().all(|rows| rows.len() == 1) {
            (self.rows, self.dates, self.is_timeless) = (vec![0], Ok(None), true);
            return Ok(groups.into_iter().map(|(elements, rows)| (elements, vec![Some(rows[0])])).collect());
        }
        let dates = self.dates.as_ref().ok().and_then(Option::as_ref);
        let is_dated = |column: &usize| dates.is_some_and(|dates| dates.columns.contains(column));
        let labels: Vec<usize> = self.label_columns().filter(|k| !self.used.contains(k) && !is_dated(k)).collect();
        // Rows of different elements go together if they have the same labels, and have had them as often before.
        let mut members: Vec<(usize, &Vec<usize>)> =
            groups.iter().flat_map(|(elements, rows)| rows.iter().map(move |&row| (row, elements))).collect();
        members.sort_unstable_by_key(|member| member.0);
        let (mut uses, mut places, mut aligned) =
            (HashMap::new(), HashMap::new(), HashMap::<Vec<usize>, Vec<Option<usize>>>::new());
        for (row, elements) in members {
            let date = dates.map(|dates| (dates.begins[row], dates.offsets.as_ref().map(|offsets| offsets[row])));
            let label = (date, labels.iter().map(|&column| table.cell(row, column)).collect::<Vec<_>>());
            let count = *uses.entry((elements, label.clone())).and_modify(|count| *count += 1).or_insert(0_usize);
            let place = *places.entry((label, count)).or_insert_with(|| {
                self.rows.push(row);
                self.rows.len() - 1
            });
            crate::graph::within_limits(0, 16 * self.rows.len() * groups.len())?;
            let own = aligned.entry(elements.clone()).or_default();
            own.resize(own.len().max(place + 1), None);
            own[place] = Some(row);
        }
        Ok(aligned)
    }

    pub fn width(&self) -> usize {
        self.series.len()
    }

    pub fn has(&self, series: usize) -> bool {
        self.series[series].is_some()
    }

    /// The error for a series that the table lacks.
    pub fn absent(&self, name: &str) -> Error {
        let element = name.split_once('[').map_or(name, |parts| parts.1.trim_end_matches(']'));
        let near = Some(suggestion(element, &self.table.header))
            .filter(|advice| advice.contains("did you mean"))
            .unwrap_or_default();
        Error::input(format!(
            "{}: it has no column and no rows for `{name}`{near}. `default = 0` would give a value to such elements",
            self.table.name
        ))
    }

    /// A value that must be there. `name` is that of the series.
    pub fn number(&self, series: usize, row: usize, name: &str) -> Result<f64> {
        let Some((column, rows)) = &self.series[series] else { return Err(self.absent(name)) };
        match rows.get(row).copied().flatten() {
            Some(own) => self.table.number(own, *column),
            None => {
                Err(self.table.fault(self.rows[row], *column, format!("`{name}` has no row that goes with this one")))
            }
        }
    }

    pub fn is_missing(&self, series: usize, row: usize) -> bool {
        self.series[series].as_ref().is_none_or(|(column, rows)| {
            rows.get(row).copied().flatten().is_none_or(|own| self.table.is_missing(own, *column))
        })
    }

    /// The line of a row, or of its first missing value among some series.
    pub fn line(&self, row: usize, series: &[(usize, String)]) -> u64 {
        let missing = series.iter().find(|each| self.is_missing(each.0, row));
        let own = missing.and_then(|each| self.series[each.0].as_ref()?.1.get(row).copied()?);
        self.table.line(own.unwrap_or(self.rows[row]))
    }

    /// A column with a special meaning, unless it holds a series.
    pub fn special(&self, name: &str) -> Result<Option<usize>> {
        Ok(self.table.column(name)?.filter(|column| !self.used.contains(column)))
    }

    /// What a function reads from one column, in each row of the frame.
    pub fn each<T>(
        &self,
        column: Option<usize>,
        read: impl Fn(&Table, usize, usize) -> Result<T>,
    ) -> Result<Option<Vec<T>>> {
        column.map(|column| self.rows.iter().map(|&row| read(&self.table, row, column)).collect()).transpose()
    }

    /// When each row of the frame begins.
    pub fn times(&self, dates: &Dates) -> Times {
        dates.times(&self.rows)
    }

    pub fn undeclared_sentinel(&self) -> Option<Error> {
        self.used.iter().find_map(|&column| self.table.undeclared_sentinel(column))
    }

    /// Takes its series, its dates and some more columns. It is an error if another resembles a `special` one.
    pub fn take_only(&self, also_read: &[usize], special: &[(&str, &[&str])]) -> Result<()> {
        let dated = self.dates.iter().flatten().flat_map(|dates| &dates.columns);
        self.table.take_only(&self.used.iter().chain(also_read).chain(dated).copied().collect::<Vec<_>>(), special)
    }

    /// The columns that say which stage, regime or outcome a row is for.
    pub fn label_columns(&self) -> impl Iterator<Item = usize> {
        let dated = self.dates.iter().flatten().flat_map(|dates| dates.columns.iter().copied());
        LABELS.iter().filter_map(|name| self.table.any_column(&[name])).chain(dated)
    }

    /// A warning if a column of names shows that the rows belong to several series, although they are read as one.
    pub fn long_layout(&self) -> Option<String> {
        let table = &self.table;
        let labels: Vec<usize> = self.label_columns().collect();
        let is_names = |column: &usize| {
            !self.used.contains(column) && !labels.contains(column) && !is_number(table.cell(0, *column))
        };
        (0..table.header.len()).filter(is_names).filter(|_| !labels.is_empty()).find_map(|column| {
            let mut counts = std::collections::BTreeMap::new();
            self.rows.iter().for_each(|&row| *counts.entry(table.cell(row, column)).or_insert(0) += 1);
            let is_even = counts.len() > 1 && counts.values().all(|&count| count > 1 && count * counts.len() == self.rows.len());
            let (header, names) = (&table.header[column], list(counts.keys().map(|name| format!("`{name}`"))));
            is_even.then(|| format!(
                "{}: column `{header}` parts the rows into {names}, but they are read as one series. For one series each, give the entry a `for` over a set of these names",
                table.name
            ))
        })
    }
}

/// The column of values: the one that is named, or the only one of numbers that has no other role.
pub fn value_column(table: &Table, name: &str, value: Option<&str>, keys: &[usize]) -> Result<usize> {
    if let Some(column) = value.map(|value| table.need(value)).transpose()?.or(table.column(name)?) {
        return Ok(column);
    }
    let dated = table.dates(keys).ok().flatten().map(|dates| dates.columns).unwrap_or_default();
    let is_free = |column: &usize| {
        let header = fold(&table.header[*column]);
        !keys.contains(column)
            && !dated.contains(column)
            && !LABELS.contains(&header.as_str())
            && !["", "probability"].contains(&header.as_str())
    };
    let numeric: Vec<usize> = (0..table.header.len())
        .filter(is_free)
        .filter(|&column| (0..table.len()).any(|row| is_number(table.cell(row, column))))
        .collect();
    match numeric[..] {
        [only] => Ok(only),
        _ => refuse!(
            "{}: there is no column `{name}`; name the column of values with `value`{}",
            table.name,
            suggestion(name, &table.header)
        ),
    }
}

/// The note that the rows on some lines are left out for their missing values. It is an error if all `rows` are.
pub fn note_on_lost_rows(lines: &[u64], rows: usize) -> Result<Option<String>> {
    require!(lines.len() < rows, "every row has a missing value");
    Ok(match lines {
        [] => None,
        [line] => Some(format!("1 row with missing values is left out, on line {line}")),
        [line, ..] => Some(format!("{} rows with missing values are left out, the first on line {line}", lines.len())),
    })
}
