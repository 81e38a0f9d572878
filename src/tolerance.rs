//! Every numerical tolerance, with its reason. LP tolerances apply to scaled data, where typical values are near 1.

/// How far a variable or row may pass its bound, relative to the bound. Errors add up over the stages, so this is
/// well below the accuracy that we promise.
pub const PRIMAL: f64 = 1e-10;

/// A violation that no pivot can remove is accepted up to this size. It is larger than [`PRIMAL`], so a state that
/// met a feasibility cut in one stage is accepted by the next.
pub const INFEASIBLE: f64 = 1e-8;

/// A reduced cost below this counts as zero.
pub const DUAL: f64 = 1e-9;

/// Entries of the pivot row below this are rounding noise.
pub const PIVOT: f64 = 1e-11;

/// Entries of a row of the inverse below this are left over from cancellation, and would only make it dense.
pub const DUST: f64 = 1e-14;

/// The relative residual and duality gap up to which an LP answer passes its check on the original data.
pub const CHECK: f64 = 5e-8;

/// A difference this small, relative to the terms that made it, is rounding noise.
pub const ROUNDING: f64 = 1e-13;

/// A cut must lift its function by this much, relative to the value, to be worth keeping.
pub const USEFUL_CUT: f64 = 1e-11;

/// The default accuracy of the outer linearisation of a smooth convex term, relative to its size.
pub const CONVEX: f64 = 1e-7;

/// Probabilities may miss a sum of 1 by this much. It admits `0.333333` three times, and `0.0001` is a typing error.
pub const PROBABILITY_SUM: f64 = 2e-5;

/// Edge probabilities that miss 1 by less than this are rounded, not discounted.
pub const EDGE_SUM: f64 = 2e-6;

/// Two bounds this close, relative to their size, have met.
pub const CLOSED_GAP: f64 = 1e-7;

/// An upper bound that is below the lower bound by more than this, relative to their size, is wrong.
pub const CROSSING: f64 = 1e-6;

/// An error of this share of the optimal value would show in a printed gap, so the verdict names it.
pub const VISIBLE: f64 = 1e-4;

/// The argument of `log` is kept at least this large.
pub const LOG_DOMAIN: f64 = 1e-9;
