//! Turns a basis of a presolved LP into one of the whole LP, by taking back each step in turn.

use crate::lp::basis::{Basis, Place};
use crate::lp::program::ScaledLp;

/// A column has taken over the bounds of a variable that is gone: a row, or a column together with its equation.
pub struct Transfer {
    pub column: usize,
    pub source: usize,
    /// Whether one falls as the other rises.
    pub is_reversed: bool,
    /// For each twin, whether the column's lower and its upper bound are now those of the source.
    pub binds: Vec<[bool; 2]>,
}

pub enum Step {
    /// A fixed column is gone.
    Fixed,
    Empty(usize),
    Transfer(Transfer),
    /// For each twin, `binds` says whether the row's limit is inside the column's own bound, and whether that bound
    /// is what limits the excess.
    SoftBound {
        row: usize,
        column: usize,
        excess: usize,
        is_upper: bool,
        binds: Vec<[bool; 2]>,
    },
    Merged {
        kept: usize,
        gone: usize,
        is_reversed: bool,
    },
}

pub struct Postsolve {
    /// The variables of the whole LP that are left.
    columns: Vec<usize>,
    rows: Vec<usize>,
    steps: Vec<Step>,
}

impl Postsolve {
    pub(super) fn new(columns: Vec<usize>, rows: Vec<usize>, steps: Vec<Step>) -> Self {
        Self { columns, rows, steps }
    }

    /// The new number of a column that is left.
    pub fn column(&self, column: usize) -> usize {
        self.columns.partition_point(|&other| other < column)
    }

    /// The basis of a twin's `whole` LP. An optimal basis stays optimal, except that merged columns may have to be filled
    /// in another order, which takes a pivot.
    pub fn expand(&self, basis: &Basis, twin: usize, presolved: &ScaledLp, whole: &ScaledLp) -> Basis {
        let mut places = vec![Place::Lower; whole.lower.len()];
        for (index, &variable) in self.columns.iter().chain(&self.rows).enumerate() {
            places[variable] = basis.place(presolved, index);
        }
        self.steps.iter().rev().for_each(|step| step.take_back(twin, &mut places));
        basis.with_places(presolved, &places, whole)
    }
}

impl Step {
    fn take_back(&self, twin: usize, places: &mut [Place]) {
        match *self {
            Self::Fixed => {}
            Self::Empty(row) => places[row] = Place::Basic,
            Self::Transfer(Transfer { column, source, is_reversed, ref binds }) => {
                let own = places[column];
                if own != Place::Basic && binds[twin][usize::from(own == Place::Upper)] {
                    (places[column], places[source]) = (Place::Basic, own.reversed_if(is_reversed));
                } else {
                    places[source] = Place::Basic;
                }
            }
            Self::SoftBound { row, column, excess, is_upper, ref binds } => {
                let ([has_limit, bound_limits_excess], near) = (binds[twin], Place::Lower.reversed_if(is_upper));
                (places[column], places[excess], places[row]) = match (places[column], places[excess]) {
                    (_, Place::Basic) => (Place::Basic, Place::Basic, near),
                    (own, _) if own != near || !has_limit => (own, Place::Lower, Place::Basic),
                    (_, Place::Upper) if bound_limits_excess => (near, Place::Basic, near),
                    (_, rest) => (Place::Basic, rest, near),
                };
            }
            Self::Merged { kept, gone, is_reversed } => {
                places[gone] =
                    if places[kept] == Place::Basic { Place::Lower } else { places[kept].reversed_if(is_reversed) };
            }
        }
    }
}
