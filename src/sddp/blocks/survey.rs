//! Follows the joint policy along some paths, to see how its adversary weighs the outcomes, and whether the blocks matter.

use super::each::Crew;
use crate::error::Result;
use crate::graph::{FixedWeights, PolicyGraph, ROOT, Transition};
use crate::limits;
use crate::model::Model;
use crate::random::{Purpose, Stream, derive};
use crate::subproblem::{Action, CutRule, DecisionRule, OutcomeValues, OuterPolicy, Query, SubproblemSolver};
use crate::tolerance;
use serde::{Deserialize, Serialize};

/// A path through a cycle ends at this discount.
const CYCLE_END: f64 = 0.02;

/// Whether a path that has come this far goes on.
pub fn is_alive(graph: &PolicyGraph, discount: f64, depth: usize) -> bool {
    !graph.cyclic || (discount > CYCLE_END && depth < limits::CYCLE_DEPTH)
}

/// The probabilities as fixed weights. By Jensen's inequality for Ψ, R(Z) is at least E Z + R(0).
pub fn probabilities(model: &Model) -> Vec<FixedWeights> {
    let of = |transition: &Transition| {
        let (risk, weights) = (model.risk_of(transition), transition.probabilities.clone());
        let (zeros, mut theta) = (vec![0.0; weights.len()], vec![0.0; risk.parameters]);
        let at_zero =
            (weights.len() > 1).then(|| risk.measure.minimize(&zeros, &weights, &mut theta, &mut zeros.clone()));
        FixedWeights { weights, penalty: at_zero.map_or(0.0, |assessment| assessment.penalty.max(0.0)) }
    };
    model.graph.transitions.iter().map(of).collect()
}

/// One decision of a path.
#[derive(Serialize, Deserialize)]
struct Sighting {
    transition: usize,
    worst_case: FixedWeights,
    /// Whether the sum of the blocks was the higher bound on W there. If not, the decision would be the same without them.
    is_binding: bool,
}

pub struct Survey {
    pub binding_share: f64,
    /// For each transition that was met, the mean of its worst cases.
    means: Vec<Option<FixedWeights>>,
}

fn mix(old: &FixedWeights, new: &FixedWeights, share: f64) -> FixedWeights {
    let between = |old: f64, new: f64| if old == new { old } else { (1.0 - share) * old + share * new };
    let weights = old.weights.iter().zip(&new.weights).map(|(&old, &new)| between(old, new)).collect();
    FixedWeights { weights, penalty: between(old.penalty, new.penalty) }
}

impl Survey {
    /// Moves fixed weights towards those that were seen. A mix of valid weights is valid, with the same mix of their penalties.
    pub fn mixed_into(&self, old: &[FixedWeights], share: f64) -> Vec<FixedWeights> {
        let one = |(old, new): (&FixedWeights, &Option<FixedWeights>)| mix(old, new.as_ref().unwrap_or(old), share);
        old.iter().zip(&self.means).map(one).collect()
    }
}

/// A path ends early where the policy has no decision, or no value of an outcome.
fn follow(policy: &OuterPolicy, stream: &mut Stream, solver: &mut SubproblemSolver) -> Vec<Sighting> {
    let (mut action, mut outcomes, mut sightings) = (Action::default(), OutcomeValues::default(), Vec::new());
    let (mut at, mut discount) = (Some((ROOT, Vec::new())), 1.0);
    while let Some((node, state)) = at.take() {
        let (Some(index), Some(blocks)) = (policy.graph().nodes[node].transition, &policy.blocks) else { break };
        if CutRule(policy).decide(Query::at(node, &state), solver, &mut action).is_err() {
            break;
        }
        let (transition, point) = (&policy.graph().transitions[index], &action.post_decision);
        outcomes.evaluate(policy, transition, point);
        let Some(assessment) = outcomes.adjust_probabilities(policy, transition) else { break };
        let slack = tolerance::CLOSED_GAP * policy.model.value_size(action.cost_to_go);
        sightings.push(Sighting {
            transition: index,
            worst_case: FixedWeights { weights: outcomes.weights.clone(), penalty: assessment.penalty },
            is_binding: blocks.cost_to_go(index, point) >= action.cost_to_go - slack,
        });
        discount *= transition.discount;
        if is_alive(policy.graph(), discount, sightings.len()) {
            at = policy.successor(transition, stream.pick(outcomes.weights.iter().copied()), point);
        }
    }
    sightings
}

/// `None` if the time ran out.
pub fn take(crew: Crew, passes: u64) -> Result<Option<Survey>> {
    let policy = crew.whole;
    let one = |path: usize| {
        let mut stream = Stream::new(derive(crew.settings.seed, passes), Purpose::Survey, path as u64);
        policy.with_solver(crew.control, |solver| {
            if crew.control.goes_on() { follow(policy, &mut stream, solver) } else { Vec::new() }
        })
    };
    let paths = crew.communicator.map(policy.tuning().blocks.survey_paths, 1, |paths| paths.map(one).collect())?;
    let count = policy.graph().transitions.len();
    let (mut means, mut visits): (Vec<Option<FixedWeights>>, _) = (vec![None; count], vec![0.0; count]);
    let (mut decisions, mut binding) = (0, 0);
    for Sighting { transition, worst_case, is_binding } in paths.into_iter().flatten() {
        visits[transition] += 1.0;
        let mean = means[transition].get_or_insert_with(|| worst_case.clone());
        *mean = mix(mean, &worst_case, 1.0 / visits[transition]);
        // Where there is nothing to choose, it does not matter which bound is the higher.
        if policy.graph().transitions[transition].dimension > 0 {
            (decisions, binding) = (decisions + 1, binding + usize::from(is_binding));
        }
    }
    let binding_share = if decisions > 0 { binding as f64 / f64::from(decisions) } else { 1.0 };
    Ok(crew.goes_on()?.then_some(Survey { binding_share, means }))
}
