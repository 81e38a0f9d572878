//! The rules of presolve. Each is applied to all twins or to none.
//!
//! The variables are the columns and then the rows, in original units. Parameters and linked columns always stay.

use super::postsolve::{Step, Transfer};
use crate::lp::program::{ScaledLp, UNLINKED};
use crate::tolerance::{self, without_residue};
use std::collections::HashMap;

/// A column is eliminated by a row only if its term there is at least this share of the other, as in threshold pivoting.
const THRESHOLD: f64 = 1e-3;
/// A round of all rules seldom finds anything after this many, and a model could be written to need one for each row.
const MOST_ROUNDS: usize = 32;

type Range = (f64, f64);

fn times((lower, upper): Range, factor: f64) -> Range {
    if factor > 0.0 { (lower * factor, upper * factor) } else { (upper * factor, lower * factor) }
}

/// A sum, which is zero if it cancels down to rounding.
fn sum(a: f64, b: f64) -> f64 {
    if (a + b).is_finite() { without_residue(a + b, a.abs() + b.abs()) } else { a + b }
}

fn plus((lower, upper): Range, shift: f64) -> Range {
    (sum(lower, shift), sum(upper, shift))
}

pub struct Reduction {
    pub is_live: Vec<bool>,
    /// For each variable, its range in each twin.
    pub bounds: Vec<Vec<Range>>,
    pub cost: Vec<f64>,
    pub magnitudes: Vec<f64>,
    pub steps: Vec<Step>,
    /// For a column its entries by row, and for a row its entries by column.
    lines: Vec<Vec<(usize, f64)>>,
    /// For each twin, the constant of the objective and the size of its terms.
    constants: Vec<(f64, f64)>,
    parameters: usize,
    must_stay: Vec<bool>,
}

impl Reduction {
    pub fn new(twins: &[&ScaledLp]) -> Self {
        let (first, lp) = (twins[0], twins[0].unscaled(&[]));
        let (columns, variables) = (lp.cost.len(), lp.cost.len() + lp.ranges.len());
        let mut lines = vec![Vec::new(); columns];
        for (row, entries) in (columns..).zip(lp.rows.iter()) {
            entries.iter().for_each(|&(column, a)| lines[column].push((row, a)));
            lines.push(entries.to_vec());
        }
        Self {
            is_live: vec![true; variables],
            bounds: (0..variables).map(|variable| twins.iter().map(|twin| twin.bounds(variable)).collect()).collect(),
            cost: lp.cost,
            magnitudes: lp.magnitudes,
            steps: Vec::new(),
            lines,
            constants: vec![(0.0, 0.0); twins.len()],
            parameters: first.parameters,
            must_stay: (0..columns).map(|column| column < first.parameters || first.link[column] != UNLINKED).collect(),
        }
    }

    pub fn row(&self, row: usize) -> &[(usize, f64)] {
        &self.lines[row]
    }

    /// The constant of a twin's objective, lowered to allow for rounding.
    pub fn constant(&self, twin: usize) -> f64 {
        self.constants[twin].0 - tolerance::ALLOWANCE * self.constants[twin].1
    }

    pub fn run(&mut self) {
        let (columns, rows) = (0..self.cost.len(), self.cost.len()..self.lines.len());
        for _ in 0..MOST_ROUNDS {
            let before = self.steps.len();
            columns.clone().for_each(|column| _ = self.remove_fixed(column));
            let mut queue: Vec<usize> = rows.clone().rev().collect();
            while let Some(row) = queue.pop() {
                queue.extend(self.remove_short_row(row).into_iter().flatten());
            }
            // Splitting a column in two lengthens its rows, so that comes only when no row is short any more.
            if self.steps.len() == before {
                rows.clone().for_each(|row| _ = self.remove_soft_bound(row));
                self.merge_parallel_columns();
            }
            if self.steps.len() == before {
                return;
            }
        }
    }

    fn is_fixed(&self, variable: usize) -> bool {
        self.bounds[variable].iter().all(|(lower, upper)| lower == upper && lower.is_finite())
    }

    fn remove(&mut self, variable: usize) -> Vec<(usize, f64)> {
        self.is_live[variable] = false;
        let line = std::mem::take(&mut self.lines[variable]);
        line.iter().for_each(|&(other, _)| self.lines[other].retain(|entry| entry.0 != variable));
        line
    }

    fn add_entry(&mut self, row: usize, column: usize, a: f64) {
        let old = self.lines[column].iter().find(|entry| entry.0 == row).map_or(0.0, |entry| entry.1);
        for (line, other) in [(row, column), (column, row)] {
            self.lines[line].retain(|entry| entry.0 != other);
            self.lines[line].extend(Some((other, sum(old, a))).filter(|entry| entry.1 != 0.0));
        }
    }

    /// Adds a multiple of a column's entries and cost to another column.
    fn add_column(&mut self, from: usize, to: usize, factor: f64) {
        self.lines[from].clone().into_iter().for_each(|(row, a)| self.add_entry(row, to, factor * a));
        self.cost[to] = sum(self.cost[to], factor * self.cost[from]);
    }

    /// Takes a column out, and puts a value for each twin in its place. Returns the rows that it was in.
    fn replace(&mut self, column: usize, values: &[f64]) -> Vec<usize> {
        for ((constant, size), value) in self.constants.iter_mut().zip(values) {
            *constant += self.cost[column] * value;
            *size += (self.cost[column] * value).abs();
        }
        let shift = |(row, a): (usize, f64)| {
            self.bounds[row].iter_mut().zip(values).for_each(|(range, value)| *range = plus(*range, -a * value));
            row
        };
        let entries = std::mem::take(&mut self.lines[column]);
        let rows = entries.iter().copied().map(shift).collect();
        self.lines[column] = entries;
        self.remove(column);
        rows
    }

    fn remove_fixed(&mut self, column: usize) -> Option<()> {
        (self.is_live[column] && !self.must_stay[column] && self.is_fixed(column)).then_some(())?;
        self.replace(column, &self.bounds[column].iter().map(|range| range.0).collect::<Vec<_>>());
        self.steps.push(Step::Fixed);
        Some(())
    }

    /// Narrows a column's bounds to the ranges that another variable implies, unless they would cross.
    fn narrow(&mut self, column: usize, source: usize, is_reversed: bool, implied: &[Range]) -> Option<Transfer> {
        let pairs = || self.bounds[column].iter().zip(implied);
        let narrowed: Vec<Range> = pairs().map(|(own, new)| (own.0.max(new.0), own.1.min(new.1))).collect();
        let is_sound = |&(lower, upper): &Range| lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY;
        (column >= self.parameters && narrowed.iter().all(is_sound)).then_some(())?;
        let binds = pairs().map(|(own, new)| [new.0 > own.0, new.1 < own.1]).collect();
        self.bounds[column] = narrowed;
        Some(Transfer { column, source, is_reversed, binds })
    }

    /// Removes an empty row, a row that is a bound, or an equation of two columns. Returns the rows that it changed.
    fn remove_short_row(&mut self, row: usize) -> Option<Vec<usize>> {
        match self.lines[row][..] {
            _ if !self.is_live[row] => None,
            [] if self.bounds[row].iter().all(|range| range.0 <= 0.0 && 0.0 <= range.1) => {
                self.remove(row);
                self.steps.push(Step::Empty(row));
                None
            }
            [(column, a)] => {
                let implied: Vec<Range> = self.bounds[row].iter().map(|&range| times(range, 1.0 / a)).collect();
                let transfer = self.narrow(column, row, a < 0.0, &implied)?;
                self.remove(row);
                self.steps.push(Step::Transfer(transfer));
                None
            }
            [one, other] if self.is_fixed(row) => {
                let is_shorter = self.lines[one.0].len() < self.lines[other.0].len();
                let (first, second) = if is_shorter { (one, other) } else { (other, one) };
                self.substitute(row, first, second).or_else(|| self.substitute(row, second, first))
            }
            _ => None,
        }
    }

    /// By the equation `a * gone + c * kept = side`, writes one column in terms of the other.
    fn substitute(&mut self, row: usize, (gone, a): (usize, f64), (kept, c): (usize, f64)) -> Option<Vec<usize>> {
        let is_stable = (a * self.magnitudes[gone]).abs() >= THRESHOLD * (c * self.magnitudes[kept]).abs();
        (is_stable && !self.must_stay[gone]).then_some(())?;
        let sides: Vec<f64> = self.bounds[row].iter().map(|range| range.0).collect();
        let implied =
            self.bounds[gone].iter().zip(&sides).map(|(&range, &side)| times(plus(times(range, -a), side), 1.0 / c));
        let transfer = self.narrow(kept, gone, a / c > 0.0, &implied.collect::<Vec<_>>())?;
        self.remove(row);
        self.add_column(gone, kept, -c / a);
        self.steps.push(Step::Transfer(transfer));
        Some(self.replace(gone, &sides.iter().map(|side| side / a).collect::<Vec<_>>()))
    }

    /// A row such as `flow - excess <= limit`, whose `excess` is in no other row and costs something, is a kink in the cost
    /// of `flow`. So `flow` becomes its part up to the limit, and `excess` the rest.
    fn remove_soft_bound(&mut self, row: usize) -> Option<()> {
        let [one, other] = self.lines[row][..] else { return None };
        let ((excess, c), (column, a)) = if self.lines[one.0].len() == 1 { (one, other) } else { (other, one) };
        let is_penalty = self.lines[excess].len() == 1 && self.cost[excess] >= 0.0;
        (is_penalty && !self.must_stay[excess] && !self.must_stay[column]).then_some(())?;
        // In these terms the row is `sign * column - rate * excess <= limit`, with a positive rate.
        let (sign, rate) = (-(a * c).signum(), (c / a).abs());
        let split = |twin: usize| {
            let (open, limit) = times(self.bounds[row][twin], sign / a);
            let ((lower, upper), (least, most)) = (times(self.bounds[column][twin], sign), self.bounds[excess][twin]);
            let room = (sum(upper, -limit) / rate).max(0.0);
            let fits = open == f64::NEG_INFINITY && least == 0.0 && lower <= limit && limit.is_finite();
            fits.then(|| (times((lower, upper.min(limit)), sign), (0.0, most.min(room)), [limit < upper, room < most]))
        };
        let splits = (0..self.constants.len()).map(split).collect::<Option<Vec<_>>>()?;
        self.remove(row);
        self.add_column(column, excess, sign * rate);
        self.bounds[column] = splits.iter().map(|each| each.0).collect();
        self.bounds[excess] = splits.iter().map(|each| each.1).collect();
        let binds = splits.iter().map(|each| each.2).collect();
        self.steps.push(Step::SoftBound { row, column, excess, is_upper: sign > 0.0, binds });
        Some(())
    }

    /// Columns whose entries and costs are in proportion act only through one weighted sum.
    fn merge_parallel_columns(&mut self) {
        let mut known = HashMap::new();
        for gone in 0..self.cost.len() {
            self.lines[gone].sort_by_key(|entry| entry.0);
            let Some(&(_, lead)) = self.lines[gone].first().filter(|_| !self.must_stay[gone]) else { continue };
            let entries = self.lines[gone].iter().map(|&(row, a)| (row, (a / lead).to_bits()));
            let key = (entries.collect::<Vec<_>>(), (self.cost[gone] / lead + 0.0).to_bits());
            let (kept, own) = *known.entry(key).or_insert((gone, lead));
            if kept != gone {
                let factor = lead / own;
                for twin in 0..self.constants.len() {
                    let (added, (lower, upper)) = (times(self.bounds[gone][twin], factor), self.bounds[kept][twin]);
                    self.bounds[kept][twin] = (sum(lower, added.0), sum(upper, added.1));
                }
                self.magnitudes[kept] += factor.abs() * self.magnitudes[gone];
                self.remove(gone);
                self.steps.push(Step::Merged { kept, gone, is_reversed: factor < 0.0 });
            }
        }
    }
}
