//! What it takes to be a policy. The bounds value any [`DecisionRule`], and simulation runs any.

use super::solver::SubproblemSolver;
use crate::error::Error;
use crate::graph::Node;
use crate::settings::Using;

/// A way to decide. Its decision must satisfy the true constraints, and depend on the query alone.
///
/// A rule has no say in the lower bound, which only training raises. So a poor rule cannot make a bound wrong.
pub trait DecisionRule: Sync {
    /// The name under which bounds record that they are for this rule.
    fn name(&self) -> Using;

    /// Writes the decision to `action`.
    fn decide(&self, query: Query, solver: &mut SubproblemSolver, action: &mut Action) -> Result<(), NoDecision>;

    /// Why it has no decision, if that is for a reason of its own and not for one that the node's LP shows.
    fn explain(&self, _: Query, _: &mut SubproblemSolver) -> Option<Error> {
        None
    }
}

/// Where a decision is due.
#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub node: usize,
    pub state: &'a [f64],
    /// For noise that training never saw, the node that was made for it. `node` is then one of its siblings.
    pub unseen: Option<&'a Node>,
    /// The noise that such a node was made for.
    pub noise: &'a [f64],
    /// Whether the controls and the duals are wanted too.
    pub wants_details: bool,
}

impl<'a> Query<'a> {
    /// A query for the cost and the post-decision state alone.
    pub fn at(node: usize, state: &'a [f64]) -> Self {
        Self { node, state, unseen: None, noise: &[], wants_details: false }
    }
}

/// A decision, as a cost to minimise. The caller owns it, so that a walk through many states allocates nothing.
#[derive(Clone, Default)]
pub struct Action {
    /// The true cost before the outcome.
    pub cost: f64,
    /// The rule's own idea of the cost of all that follows. It is minus infinity if the rule has none yet.
    pub cost_to_go: f64,
    /// The post-decision state, and after it any θ.
    pub post_decision: Vec<f64>,
    /// The rule that decided, which is another where this one had to hand over.
    pub decided_by: Using,
    /// The details: each control, the dual of each of the node's rows, and the slope of the value in each state. A rule that knows no
    /// values leaves all but the controls empty.
    pub controls: Vec<f64>,
    pub duals: Vec<f64>,
    pub slope: Vec<f64>,
    /// What one more unit of room would save, for each bound of a control and each limit of a next state that binds.
    pub limit_values: Vec<(Limit, f64)>,
}

#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// A control of the step, and whether it is its upper bound.
    Control(usize, bool),
    /// A step, and the constraint on its states.
    State(usize, usize),
}

/// Why there is no decision at a state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoDecision {
    /// None is feasible at a finite cost.
    DeadEnd,
    /// The cuts do not yet hold the controls back, so only the artificial box would.
    Untrained,
    /// The stop signal was raised.
    Stopped,
}
