//! One decision at a step of the problem, in numbers.

use crate::approximation::FeasibilityCut;
use crate::error::{Error, ErrorKind, Result, refuse};
use crate::graph::node::{for_unseen_data, untrained_leaf};
use crate::graph::{Node, NoiseTiming, Origin, PolicyGraph, ROOT};
use crate::lp::Status;
use crate::model::Model;
use crate::settings::Using;
use crate::subproblem::{
    Action, CutRule, DecisionRule, Diagnosis, Limit, MOST_EDGES, NoDecision, OuterPolicy, Query, SubproblemSolver,
    feasibility_cut, project_on_cut, project_on_limit,
};
use crate::tolerance;
use crate::trained::Policy;

/// A number is tidied to this many digits.
const TIDY_DIGITS: i32 = 9;

/// Turns 8.000000000000004 into 8. Cuts are lowered to allow for rounding, and that moves their corners by as much.
fn tidy(value: f64) -> f64 {
    let scale = 10_f64.powi(TIDY_DIGITS.saturating_sub(value.abs().log10() as i32).clamp(0, 22));
    let short = (value * scale).round() / scale;
    if (short - value).abs() <= tolerance::SHIFT * value.abs() { short } else { value }
}

/// A decision without its names.
#[derive(Clone, Debug, Default)]
pub(super) struct Choice {
    pub controls: Vec<f64>,
    pub value: f64,
    /// These three are empty if the rule knows no values.
    pub marginal_values: Vec<f64>,
    pub prices: Vec<f64>,
    pub limit_values: Vec<(Limit, f64)>,
    pub using: Using,
    /// Whether the decision rests on cuts that need not hold from this state.
    pub is_out_of_reach: bool,
}

/// What is known when a decision is due.
#[derive(Clone, Copy)]
pub(super) struct Incoming<'a> {
    pub step: usize,
    pub state: &'a [f64],
    /// How far rounding may have moved each state. One that is infeasible by less is moved back.
    pub play: &'a [f64],
    /// It matters only if it is seen first. `outcome` is its index, if it is known to be one of the step's own.
    pub noise: &'a [f64],
    pub outcome: Option<usize>,
}

/// The decision before, in the solver's own terms.
pub(super) struct Previous {
    node: usize,
    post_decision: Vec<f64>,
}

impl Previous {
    pub const START: Self = Self { node: ROOT, post_decision: Vec::new() };

    /// The state in which the bounds reach a node from here, if that is the given one but for rounding.
    ///
    /// Where several decisions tie, the last digit of the state can choose among them, and they need not be equally good.
    /// So a simulation runs the very policy that was certified only if it decides in the very same states.
    fn state_of_the_bounds(&self, policy: &OuterPolicy, node: usize, state: &[f64]) -> Option<Vec<f64>> {
        let (transition, sizes) = (policy.graph().transition(self.node)?, &policy.graph().nodes[node].magnitudes);
        let is_close = |((own, terms), (given, size)): ((f64, f64), (&f64, &f64))| {
            (own - given).abs() <= tolerance::PLANNED_STATE * (terms + size.min(1.0))
        };
        let outcome = transition.branches.iter().filter(|branch| branch.node == Some(node)).find_map(|branch| {
            let leads_here =
                |&k: &usize| branch.sums(k, &self.post_decision).zip(state.iter().zip(sizes)).all(is_close);
            branch.outcomes.clone().find(leads_here)
        })?;
        policy.successor(transition, outcome, &self.post_decision).map(|next| next.1)
    }
}

/// Runs one of a policy's rules, in the user's terms.
pub struct Simulator<'a> {
    pub(super) model: &'a Model,
    pub(super) policy: &'a OuterPolicy,
    pub(super) rule: Box<dyn DecisionRule + 'a>,
    /// Whether the cuts give the value, the marginal values and the prices, whichever rule decides. So they mean the
    /// same for every policy file unless a rule is named, and they make a plane that lies below the true value.
    appraises_by_cuts: bool,
    /// Whether it looks ahead to the end of a tree with integers.
    needs_no_cuts: bool,
    /// The cuts that give those at a state which training cannot reach, if the policy's own need not hold there.
    beyond_reach: Option<&'a OuterPolicy>,
}

impl<'a> Simulator<'a> {
    /// For the rule that was asked for, or else the one that the policy runs.
    pub fn new(policy: &'a Policy, asked: Option<Using>) -> Result<Self> {
        Ok(Self {
            model: policy.model(),
            policy: &policy.outer,
            rule: policy.rule(asked.unwrap_or(policy.runs()))?,
            appraises_by_cuts: asked.is_none(),
            needs_no_cuts: policy.tree.as_ref().is_some_and(|tree| tree.is_whole(&policy.outer)),
            beyond_reach: None,
        })
    }

    /// For a rule that is not a trained policy's own.
    pub fn of_rule(policy: &'a OuterPolicy, rule: Box<dyn DecisionRule + 'a>) -> Self {
        Self { model: &policy.model, policy, rule, appraises_by_cuts: false, needs_no_cuts: true, beyond_reach: None }
    }

    pub fn beyond_reach(self, cuts: &'a OuterPolicy) -> Self {
        Self { beyond_reach: Some(cuts), ..self }
    }

    pub(super) fn graph(&self) -> &'a PolicyGraph {
        &self.model.graph
    }

    /// The first of the nodes of a step, which all have the same states and limits.
    pub(super) fn first_node(&self, step: usize) -> Option<&'a Node> {
        self.graph().first_node(step).map(|node| &self.graph().nodes[node])
    }

    /// Widens the `play` of each state, and moves the states that miss a limit by less than that onto it.
    ///
    /// A state carries the rounding of all earlier stages, or of whoever printed it. An empty store then holds a trace of
    /// terms that are long gone, so its own terms do not show how far it may be off.
    pub(super) fn allow_for_rounding(&self, step: usize, state: &mut [f64], play: &mut [f64]) {
        let node = self.first_node(step);
        for (k, (play, value)) in play.iter_mut().zip(&*state).enumerate() {
            let size = node.map_or(0.0, |node| node.magnitudes[k].min(1.0));
            *play = play.max(tolerance::GIVEN_STATE * value.abs().max(size));
        }
        node.iter().flat_map(|node| &node.limits).for_each(|limit| _ = project_on_limit(limit, state, play));
    }

    /// `previous` is the decision before on a path, if it is known. It becomes this one.
    pub(super) fn choose(
        &self,
        incoming: Incoming,
        previous: &mut Option<Previous>,
        solver: &mut SubproblemSolver,
    ) -> Result<Choice> {
        let Incoming { step, noise, outcome, .. } = incoming;
        let (problem, graph) = (&self.model.problem, self.graph());
        let off_lattice = problem.parameters_at(step, incoming.state).filter(|_| problem.template(step).observed);
        let parameters = off_lattice.as_ref().unwrap_or(&problem.steps[step].parameters);
        let made_beside = |node: usize| for_unseen_data(problem, step, parameters, noise, &graph.nodes[node]).map(Some);
        // The node, or for data that training never saw, a sibling and a node made for that data.
        let (index, unseen) = match graph.timings[step] {
            // Where nothing follows, there is nothing to have been trained.
            NoiseTiming::Unreachable
                if problem.steps[step].edges.targets.is_empty() && problem.template(step).observed =>
            {
                (ROOT, Some(untrained_leaf(problem, step, noise)?))
            }
            NoiseTiming::Unreachable => {
                refuse!("{} cannot be reached, so it was not trained", problem.steps[step].label())
            }
            NoiseTiming::AugmentedState(node, _) | NoiseTiming::NodePerOutcome(node) if off_lattice.is_some() => {
                (node, made_beside(node)?)
            }
            NoiseTiming::DecisionHazard(node) | NoiseTiming::AugmentedState(node, _) => (node, None),
            NoiseTiming::NodePerOutcome(first) => {
                // Noise with memory is given as a series, and gets back to its residual only to rounding.
                let is_close = |(own, given): (&f64, &f64)| (own - given).abs() <= tolerance::PLANNED_STATE * own.abs();
                let outcomes = || problem.noise(step).iter().map(|own| own.1);
                let close = || outcomes().position(|own| own.iter().zip(noise).all(is_close));
                match outcome.or_else(|| outcomes().position(|own| own == noise)).or_else(close) {
                    Some(place) => (first + place, None),
                    None => (first, made_beside(first)?),
                }
            }
        };
        let node = unseen.as_ref().unwrap_or(&graph.nodes[index]);
        let (mut state, mut play) = (incoming.state.to_vec(), incoming.play.to_vec());
        if let Some(limit) = node.limits.iter().find(|limit| !project_on_limit(limit, &mut state, &play)) {
            return Err(self.no_decision(
                step,
                &state,
                &format!("that breaks {}", Diagnosis(self.model).show_limit(limit)),
            ));
        }
        if let NoiseTiming::AugmentedState(_, lift) = &graph.timings[step] {
            // A node that was made for this noise holds it already.
            lift.apply(&mut state, &if unseen.is_some() { vec![0.0; noise.len()] } else { noise.to_vec() });
            play.resize(state.len(), 0.0);
        }
        if let Some(previous) = previous.take().filter(|_| unseen.is_none()) {
            state = previous.state_of_the_bounds(self.policy, index, &state).unwrap_or(state);
        }

        let mut action = Action::default();
        for edges in 1.. {
            let query = Query { node: index, state: &state, unseen: unseen.as_ref(), noise, wants_details: true };
            let Err(why) = self.rule.decide(query, solver, &mut action) else { break };
            let cut = self.obstacle(incoming, query, why, solver)?;
            if edges > MOST_EDGES || !project_on_cut(&cut, &mut state, &play) {
                return Err(self.no_decision(step, incoming.state, &cut.conflict));
            }
        }
        *previous =
            (index != ROOT).then(|| Previous { node: index, post_decision: std::mem::take(&mut action.post_decision) });
        let is_out_of_reach = !self.needs_no_cuts && !graph.is_within_reach(index, &state);
        let own_cuts = (self.appraises_by_cuts && action.decided_by != Using::Cuts).then_some(self.policy);
        if let Some(appraiser) = self.beyond_reach.filter(|_| is_out_of_reach).or(own_cuts) {
            let query = Query { node: index, state: &state, unseen: unseen.as_ref(), noise, wants_details: true };
            let mut by_cuts = Action::default();
            if CutRule(appraiser).decide(query, solver, &mut by_cuts).is_ok() {
                action = Action { controls: action.controls, decided_by: action.decided_by, ..by_cuts };
            }
        }
        Ok(Choice { is_out_of_reach, ..self.read_choice(incoming, node, action) })
    }

    /// The edge of the feasible states that keeps a rule from deciding, or else the error that says what does.
    fn obstacle(
        &self,
        incoming: Incoming,
        query: Query,
        why: NoDecision,
        solver: &mut SubproblemSolver,
    ) -> Result<FeasibilityCut> {
        self.rule.explain(query, solver).map_or(Ok(()), Err)?;
        CutRule(self.policy).with_request(query, |request| {
            let (node, diagnosis) = (request.node, Diagnosis(self.model));
            let numerical = |cause| Err(diagnosis.numerical(node, query.state, cause));
            match self.policy.solve_outer(request, solver) {
                Status::Infeasible => Ok(feasibility_cut(self.policy, request, solver, Vec::new)),
                _ if why == NoDecision::Untrained => {
                    refuse!("{} has too few cuts to decide by; train for longer", diagnosis.label(node))
                }
                Status::Failed | Status::Stopped => numerical("the stage LP could not be solved"),
                _ if node.integers.is_empty() => {
                    numerical("no decision with a finite cost was found; train for longer")
                }
                _ => Err(self.no_decision(
                    incoming.step,
                    incoming.state,
                    "no whole numbers were found that satisfy the constraints",
                )),
            }
        })
    }

    fn no_decision(&self, step: usize, state: &[f64], cause: &str) -> Error {
        let problem = &self.model.problem;
        let pairs = problem.template(step).states.iter().zip(state);
        let state = crate::error::list(pairs.map(|(name, x)| format!("{name} = {}", crate::error::figure(*x))));
        let label = problem.steps[step].label();
        Error::new(ErrorKind::Infeasible, format!("there is no feasible decision at {label} with {state}: {cause}"))
    }

    /// A decision in the model's sense. Adding zero turns a negative zero into a plain one.
    fn read_choice(&self, incoming: Incoming, node: &Node, action: Action) -> Choice {
        let sign = self.model.problem.sign();
        let has_prices = action.duals.len() == node.rows.len() && action.slope.len() == node.states;
        let mut prices =
            vec![0.0; self.model.problem.template(incoming.step).constraints.len() * usize::from(has_prices)];
        for (place, (row, dual)) in node.rows.iter().zip(&action.duals).enumerate().filter(|_| has_prices) {
            if let Origin::Constraint(constraint, side) = row.origin {
                let side = if self.opens_range(node, place) { -side } else { side };
                prices[constraint] = sign * side * dual + 0.0;
            }
        }
        let controls = action.controls.iter().zip(&node.bounds[node.states..]);
        Choice {
            controls: controls.map(|(&x, bounds)| tidy(x).max(bounds.0).min(bounds.1) + 0.0).collect(),
            value: sign * tidy(action.cost + action.cost_to_go) + 0.0,
            marginal_values: action.slope.iter().take(incoming.state.len()).map(|slope| sign * slope + 0.0).collect(),
            prices,
            limit_values: action.limit_values,
            using: action.decided_by,
            is_out_of_reach: false,
        }
    }

    /// Whether a row is the first half of a range such as `2 <= a <= 4`. That half has the limit on its left, so its
    /// price must change sign to be the price of raising the limit.
    fn opens_range(&self, node: &Node, place: usize) -> bool {
        let (Some(step), [first, second, ..]) = (node.step, &node.rows[place..]) else { return false };
        let (Origin::Constraint(one, _), Origin::Constraint(other, _)) = (first.origin, second.origin) else {
            return false;
        };
        let constraints = &self.model.problem.template(step).constraints;
        let opposes = |&(variable, a): &(usize, f64)| {
            second.body.affine.terms.iter().any(|term| term.0 == variable && a * term.1 < 0.0)
        };
        (&constraints[one].0.name, constraints[one].1) == (&constraints[other].0.name, constraints[other].1)
            && first.body.affine.terms.iter().any(opposes)
    }
}
