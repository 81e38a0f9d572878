//! What is settled before a run starts: which bounds it computes, and how much work it does if it has no limit.

use super::options::{BoundChoice, Options};
use crate::bounds::{self, Effort, Profile, Role, path_length};
use crate::error::Result;
use crate::graph::Transition;
use crate::log::BoundMethod;
use crate::subproblem::OuterPolicy;
use crate::trained::Policy;

/// With no limit, a run solves about this many small LPs in training, which takes some seconds.
const DEFAULT_EFFORT: f64 = 1e6;
/// Whatever that effort comes to, the iterations stay between these.
const LEAST_ITERATIONS: usize = 64;
const MOST_ITERATIONS: usize = 16_384;
/// Evaluating the cuts at this many outcomes costs as much as one small LP.
const OUTCOMES_PER_LP: f64 = 200.0;

/// Nor does it multiply more than about this many numbers to find the highest cuts, which takes as long.
const DEFAULT_SCANS: f64 = 1e11;
/// From this many states on, nearly every cut stays in its pool. The share falls as the square of their number.
const STATES_OF_A_FULL_POOL: f64 = 8.0;
/// Up to this many states, an LP of the inner bound is about as much work as one of training.
const STATES_OF_A_SMALL_HULL: f64 = 3.0;

/// An iteration of this many small LPs takes some hundredths of a second.
const SLOW_ITERATION: f64 = 5e3;
/// A Lagrangian cut takes about this many times the work of a decision.
const SEARCHES_PER_INTEGER_CUT: f64 = 8.0;

/// The facts about a run that the scheduler goes by.
pub struct RunPlan {
    /// The methods that compete for the run's time, in the order in which they run.
    pub candidates: Vec<(BoundMethod, Effort)>,
    /// A method to compute once at the end, for comparison.
    pub reference: Option<BoundMethod>,
    /// The iteration count at which a run with no limit ends.
    pub default_iterations: usize,
    /// What one sampled path costs, in small LPs.
    pub path_cost: f64,
    /// The same for a path of a particle filter, for one iteration, and for one point at every stage.
    pub filter_path_cost: f64,
    pub iteration_cost: f64,
    pub point_cost: f64,
    pub cyclic: bool,
    /// Whether the policy is known to be optimal already, so that a bound is all that is missing.
    pub is_solved: bool,
    /// Whether one iteration is so much work that a short time limit may not hold a whole batch.
    pub has_slow_batches: bool,
}

impl RunPlan {
    pub fn new(trained: &Policy, options: &Options) -> Result<Self> {
        let (policy, graph) = (&trained.outer, trained.outer.graph());
        let profile = |method| bounds::create(method).profile(policy);
        let usable = BoundMethod::ALL.map(|method| Some((method, profile(method).ok()?)));
        let those = |wanted: &dyn Fn(Profile) -> bool| -> Vec<_> {
            usable.iter().flatten().filter(|each| wanted(each.1)).map(|each| (each.0, each.1.effort)).collect()
        };
        let in_role = |role| those(&|profile| profile.role == role);
        let candidates = match options.bound {
            BoundChoice::None => Vec::new(),
            BoundChoice::Only(method) => {
                let effort = profile(method)?.effort;
                // A sampled path through a cycle must end somewhere, and upper values at points bound what follows.
                let needs_tail = graph.cyclic && effort == Effort::Paths;
                [those(&|profile| needs_tail && profile.effort == Effort::Points), vec![(method, effort)]].concat()
            }
            BoundChoice::Auto if in_role(Role::Sufficient).is_empty() => in_role(Role::Candidate),
            BoundChoice::Auto => in_role(Role::Sufficient),
        };
        let iterations = (DEFAULT_EFFORT / iteration_cost(policy)).min(iterations_within_scans(policy));
        // A run with a limit measures what a point costs. One without must go by the size of the hull's rows.
        let states = graph.transitions.iter().map(|transition| transition.dimension).max().unwrap_or(0) as f64;
        let hull = if options.is_unlimited() { (states / STATES_OF_A_SMALL_HULL).powi(2).max(1.0) } else { 1.0 };
        Ok(Self {
            candidates,
            reference: in_role(Role::Reference)
                .first()
                .filter(|_| options.bound == BoundChoice::Auto)
                .map(|each| each.0),
            default_iterations: trained.iterations() + (iterations as usize).clamp(LEAST_ITERATIONS, MOST_ITERATIONS),
            path_cost: path_length(policy) * lp_cost(policy),
            filter_path_cost: path_length(policy) * lp_cost(policy) * bounds::filter_step_cost(policy),
            iteration_cost: iteration_cost(policy),
            point_cost: hull
                * policy.subproblems.sizes().lp_weight
                * graph.transitions.iter().map(Transition::len).sum::<usize>() as f64,
            cyclic: graph.cyclic,
            is_solved: trained.look_ahead.is_some(),
            has_slow_batches: iteration_cost(policy) > SLOW_ITERATION,
        })
    }
}

/// Each iteration looks through the cuts of all earlier ones at every outcome, so that work grows as the square of their number.
fn iterations_within_scans(policy: &OuterPolicy) -> f64 {
    let of_a_cut = |transition: &Transition| {
        let states = transition.dimension as f64;
        transition.len() as f64 * states * (states / STATES_OF_A_FULL_POOL).powi(2).min(1.0)
    };
    let each = crate::linalg::largest(policy.graph().transitions.iter().map(of_a_cut)) * path_length(policy);
    (2.0 * DEFAULT_SCANS / each).sqrt()
}

/// What one iteration costs, in small LPs.
fn iteration_cost(policy: &OuterPolicy) -> f64 {
    let transitions = &policy.graph().transitions;
    let siblings = policy.subproblems.sizes().lps_per_iteration as f64 / (2 * policy.model.stages().max(1)) as f64;
    let outcomes = transitions.iter().map(Transition::len).max().unwrap_or(1) as f64;
    let integer_cuts = if policy.graph().has_integers { SEARCHES_PER_INTEGER_CUT } else { 1.0 };
    let joint =
        integer_cuts * path_length(policy) * siblings * (lp_cost(policy) + (outcomes / OUTCOMES_PER_LP).floor());
    let blocks = policy.blocks.iter().flat_map(|blocks| &blocks.blocks).map(|block| iteration_cost(&block.outer));
    joint + (policy.tuning().blocks.iterations_per_joint as f64) * blocks.sum::<f64>()
}

/// What one decision costs, in small LPs.
fn lp_cost(policy: &OuterPolicy) -> f64 {
    let blocks = policy.blocks.iter().flat_map(|blocks| &blocks.blocks);
    policy.subproblems.sizes().lp_weight + blocks.map(|block| block.outer.subproblems.sizes().lp_weight).sum::<f64>()
}
