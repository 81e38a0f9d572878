//! Every numerical tolerance, with its reason.
//!
//! The first group decides whether an LP's answer is accepted. Each of those is a share of the terms of the very row or
//! column that it judges, so none depends on units or on an estimate of size.

/// A row holds, and a reduced cost is zero, up to this share of its terms. It is about ninety roundings.
pub const BACKWARD_ERROR: f64 = 2e-14;

/// How far the precise simplex may move a row or a cost to undo the rounding of the data. Several such shifts must fit
/// within [`BACKWARD_ERROR`].
pub const SHIFT: f64 = 4e-15;

/// A cut is lowered by this share of its terms, for the rounding in making and in evaluating it. It is well below
/// [`SHIFT`], so a state that a lowered cut admits is accepted by the next stage.
pub const ALLOWANCE: f64 = 2.0 * f64::EPSILON;

/// An allowance below this share of a feasibility cut's typical terms comes from a state within 1e-10 of zero. It protects no other.
pub const IDLE_ALLOWANCE: f64 = 1e-25;

/// The dual bound of an optimal answer lies this close to its objective. A wider gap would slow convergence, though it
/// could not make a bound wrong.
pub const DUALITY_GAP: f64 = 1e-10;

/// A cut or a tangent may be violated by this share of the cost that it lies under. That cost may hold a large
/// constant, so this is not far above rounding.
pub const COST_ROW: f64 = 5e-14;

/// A violation of this size is no matter of rounding.
pub const CLEAR_VIOLATION: f64 = 1e-9;

/// The simplex in `f64` pivots on a value that passes its bound by this much. This and the next three apply to scaled
/// data, where typical values are near 1. They affect only the speed.
pub const PRIMAL: f64 = 1e-12;

/// It takes a reduced cost below this for zero.
pub const DUAL: f64 = 1e-12;

/// It does not pivot on an entry below this.
pub const PIVOT: f64 = 1e-10;

/// It takes a number below this for what cancellation has left behind.
pub const NOISE: f64 = 1e-14;

/// The same for the precise simplex. It pivots on a smaller violation only after its answer has failed the check.
pub const PRECISE_NOISE: f64 = 1e-25;

/// A difference this small, relative to the terms that made it, is rounding noise.
pub const ROUNDING: f64 = 1e-13;

/// A cut must lift its function by this much, relative to the value, to be worth keeping.
pub const USEFUL_CUT: f64 = 5e-14;

/// The default accuracy of the outer linearisation of a smooth convex term, relative to its size.
pub const CONVEX: f64 = 1e-7;

/// A curved constraint that leaves no room inside is met up to this share of its terms.
pub const CURVED_ROW: f64 = 1e-9;

/// A state may be moved by this share of the terms that it was computed from, to make it one that has a decision.
pub const STATE: f64 = 1e-13;

/// A state that the user gives may be moved by this share of its size, since it has usually been printed and rounded.
pub const GIVEN_STATE: f64 = 1e-8;

/// The share of its terms by which a user's rule may miss a constraint, since it is computed with rounding of its own.
pub const GIVEN_DECISION: f64 = 1e-10;

/// Probabilities may miss a sum of 1 by this much. It admits `0.333333` three times, and `0.0001` is a typing error.
pub const PROBABILITY_SUM: f64 = 2e-5;

/// Edge probabilities that miss 1 by less than this are rounded, not discounted.
pub const EDGE_SUM: f64 = 2e-6;

/// Two bounds this close, relative to their size, have met.
pub const CLOSED_GAP: f64 = 1e-7;

/// A certified bound may be below the lower bound by this share of their size, which is the rounding of a sum over
/// thousands of stages, or by the recorded allowance for terms that cancel. Beyond both, one of the bounds is wrong.
pub const CROSSING: f64 = 1e-12;
/// The same with curved terms, since a root turns an error of 1e-14 in its argument into this.
pub const CURVED_CROSSING: f64 = 1e-7;
/// A statistical bound that is this far below a certified value was wrong by chance.
pub const REFUTED: f64 = 1e-6;

/// Tangents of `log` are taken no nearer to zero than this share of the argument's typical size. They lie below the
/// cost everywhere, so this limits their steepness without excluding any decision.
pub const STEEPEST_LOG: f64 = 1e-12;
/// Branch and bound drops a subtree that cannot improve on the best solution by this share of the objective's terms.
pub const INTEGER_GAP: f64 = 1e-10;
/// A bound or a cutting plane that is derived from rows is loosened by this share of its terms, which is far more than their rounding.
pub const DERIVED_ROW: f64 = 1e-11;
/// The program of a whole tree counts as solved if its best solution is within this share of its terms from its bound.
pub const PROVED_TREE: f64 = 1e-6;
/// A solution this close to whole numbers is tried with its integers fixed. This only steers the search: no solution is
/// accepted unless its integers are exact.
pub const NEARLY_WHOLE: f64 = 1e-6;
/// A state this close to that of a plan, as a share of its size and its typical size, is taken to be the same. The two
/// are computed in different orders.
pub const PLANNED_STATE: f64 = 1e-11;

/// Zero, if a sum is no more than what rounding leaves of terms of this size.
#[inline]
pub fn without_residue(sum: f64, size: f64) -> f64 {
    if sum.abs() <= SHIFT * size { 0.0 } else { sum }
}
