//! Moves noise that is seen before the decision into the state, which puts the problem in the paper's form.
//!
//! That is valid when the node stays convex with the noise as a variable. One node then serves every outcome, and a
//! cut costs one LP in place of one for each outcome.

use super::lower::NoiseAs;
use super::node::build_node;
use super::types::{Lift, Node};
use crate::error::{Result, require};
use crate::problem::Problem;
use crate::tolerance;

/// Each new state slows convergence, so it must replace this many nodes to pay.
const NODES_PER_NEW_STATE: usize = 8;
/// More outcomes than this share one node if they can, whatever states that takes. Each would need tens of kilobytes for its LP.
const MOST_NODES: usize = 4096;

/// Which steps have their noise moved into the state.
pub enum Lifting {
    /// Those where that is valid and pays.
    Auto,
    /// For each step, the choice that a stored policy was trained with. Its cuts mean nothing under another.
    Given(Vec<Option<Lift>>),
}

impl Lifting {
    /// The lifted node of a step that sees its noise first, or `None` if each outcome is to be a node of its own.
    pub(super) fn apply(&self, problem: &Problem, step: usize, has_integers: bool) -> Result<Option<(Node, Lift)>> {
        match self {
            // With integers, the value is not convex in the noise, and cuts that span several outcomes would be weak.
            Self::Auto if has_integers => Ok(None),
            Self::Auto => Ok(choose(problem, step)),
            Self::Given(lifts) => lifts[step].clone().map(|lift| Ok((obey(problem, step, &lift)?, lift))).transpose(),
        }
    }
}

/// The node of a step with each noise as one more state, after the true ones.
fn with_noise_as_states(problem: &Problem, step: usize) -> Result<Node> {
    let (states, noises) = (problem.template(step).states.len(), problem.template(step).noises.len());
    let variables: Vec<Option<usize>> = (states..states + noises).map(Some).collect();
    build_node(problem, step, NoiseAs::Variables(&variables), states + noises)
}

/// The node for a given lift. Each noise must enter the node exactly as the state that it is added to does.
fn obey(problem: &Problem, step: usize, lift: &Lift) -> Result<Node> {
    let (states, columns) = (problem.template(step).states.len(), columns(&with_noise_as_states(problem, step)?));
    let (mut owners, mut variables): (Vec<usize>, _) = ((0..states).collect(), vec![None; lift.targets.len()]);
    for (noise, (column, target)) in columns[states..].iter().zip(&lift.targets).enumerate() {
        let fits = match *target {
            Some((state, factor)) if state == owners.len() => {
                owners.push(states + noise);
                variables[noise] = Some(state);
                factor == 1.0
            }
            Some((state, factor)) => owners.get(state).is_some_and(|&owner| {
                let found = ratio(column, &columns[owner]);
                let both_unused = column.is_empty() && columns[owner].is_empty();
                both_unused || found.is_some_and(|found| (found - factor).abs() <= tolerance::ROUNDING * factor.abs())
            }),
            None => column.is_empty(),
        };
        require!(fits, "the noise of {} cannot be moved into its states as stored", problem.steps[step].label());
    }
    require!(owners.len() == lift.states, "{} has other states than those stored", problem.steps[step].label());
    build_node(problem, step, NoiseAs::Variables(&variables), lift.states)
}

/// The lifted node of a step, if lifting is valid and pays.
fn choose(problem: &Problem, step: usize) -> Option<(Node, Lift)> {
    let (states, noises) = (problem.template(step).states.len(), problem.template(step).noises.len());
    let columns = columns(&with_noise_as_states(problem, step).ok()?);
    let mut lift = Lift { targets: Vec::new(), states };
    let mut variables = vec![None; noises];
    let mut owners: Vec<usize> = (0..states).collect();
    for (noise, column) in columns[states..].iter().enumerate() {
        // A noise that always appears in proportion to a state, as an inflow does to storage, is added to it.
        let twin = owners.iter().enumerate().find_map(|(state, &owner)| Some((state, ratio(column, &columns[owner])?)));
        lift.targets.push(twin.or_else(|| {
            (!column.is_empty()).then(|| {
                owners.push(states + noise);
                variables[noise] = Some(owners.len() - 1);
                (owners.len() - 1, 1.0)
            })
        }));
    }
    lift.states = owners.len();
    let outcomes = problem.noise(step).len();
    if NODES_PER_NEW_STATE.saturating_pow((lift.states - states) as u32) > outcomes && outcomes <= MOST_NODES {
        return None;
    }
    Some((build_node(problem, step, NoiseAs::Variables(&variables), lift.states).ok()?, lift))
}

/// For each state, its coefficient in every affine function of the node.
fn columns(node: &Node) -> Vec<Vec<(usize, f64)>> {
    let mut affines: Vec<_> = node.post_decision.iter().collect();
    for formula in node.rows.iter().map(|row| &row.body).chain([&node.cost]) {
        formula.each_affine(&mut |affine| affines.push(affine));
    }
    let mut columns = vec![Vec::new(); node.states];
    for (index, affine) in affines.iter().enumerate() {
        affine.terms.iter().filter(|term| term.0 < node.states).for_each(|&(state, a)| columns[state].push((index, a)));
    }
    columns
}

/// The factor that turns `base` into `column`, if there is one.
fn ratio(column: &[(usize, f64)], base: &[(usize, f64)]) -> Option<f64> {
    let factor = column.first()?.1 / base.first()?.1;
    let alike = |(a, b): (&(usize, f64), &(usize, f64))| {
        a.0 == b.0 && (a.1 - factor * b.1).abs() <= tolerance::ROUNDING * a.1.abs()
    };
    (column.len() == base.len() && column.iter().zip(base).all(alike)).then_some(factor)
}
