//! One decision at a step of the problem, in numbers.

use crate::error::{Error, ErrorKind, Result, refuse};
use crate::graph::node::{for_unseen_noise, untrained_leaf};
use crate::graph::{Node, NoiseTiming, Origin, ROOT};
use crate::lp::{Start, Status};
use crate::settings::Using;
use crate::subproblem::{
    CostToGo, InnerPolicy, OuterPolicy, Request, Subproblem, SubproblemSolver, project_on_cut, project_on_limit,
};

/// A state is moved onto at most this many edges of the feasible states, one after the other.
const MOST_EDGES: usize = 8;

/// A number is tidied to this many digits.
const TIDY_DIGITS: i32 = 9;

/// Turns 8.000000000000004 into 8. Cuts are lowered to allow for rounding, and that moves their corners by as much.
fn tidy(value: f64) -> f64 {
    let scale = 10_f64.powi(TIDY_DIGITS.saturating_sub(value.abs().log10() as i32).clamp(0, 22));
    let short = (value * scale).round() / scale;
    if (short - value).abs() <= crate::tolerance::SHIFT * value.abs() { short } else { value }
}

/// A decision without its names.
#[derive(Clone, Debug, Default)]
pub(super) struct Choice {
    pub controls: Vec<f64>,
    pub value: f64,
    pub marginal_values: Vec<f64>,
    pub prices: Vec<f64>,
    pub using: Using,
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

/// The inner policy, if that is the one asked for.
pub(super) fn chosen_policy(using: Using, inner: Option<&InnerPolicy>) -> Result<Option<&InnerPolicy>> {
    match (using, inner) {
        (Using::Inner, None) => {
            refuse!("there is no inner policy, since no inner bound stood; resume with `--bound inner`")
        }
        (using, inner) => Ok(inner.filter(|_| using == Using::Inner)),
    }
}

impl OuterPolicy {
    /// Decides with the inner policy if one is given and can reach its points, and otherwise with the cuts.
    pub(super) fn choose(
        &self,
        inner: Option<&InnerPolicy>,
        incoming: Incoming,
        solver: &mut SubproblemSolver,
    ) -> Result<Choice> {
        let Incoming { step, noise, outcome, .. } = incoming;
        let (problem, graph) = (&self.model.problem, self.graph());
        // The node, or for noise that training never saw, a sibling and a node made for that noise.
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
            NoiseTiming::DecisionHazard(node) | NoiseTiming::AugmentedState(node, _) => (node, None),
            NoiseTiming::NodePerOutcome(first) => {
                match outcome.or_else(|| problem.noise(step).iter().position(|own| own.1 == noise)) {
                    Some(place) => (first + place, None),
                    None => (first, Some(for_unseen_noise(problem, step, noise, &graph.nodes[first])?)),
                }
            }
        };
        let node = unseen.as_ref().unwrap_or(&graph.nodes[index]);
        let (mut state, mut play) = (incoming.state.to_vec(), incoming.play.to_vec());
        if let Some(limit) = node.limits.iter().find(|limit| !project_on_limit(limit, &mut state, &play)) {
            return Err(self.no_decision(step, &state, &format!("that breaks {}", self.show_limit(limit))));
        }
        if let NoiseTiming::AugmentedState(_, lift) = &graph.timings[step] {
            lift.apply(&mut state, noise);
            play.resize(state.len(), 0.0);
        }

        if let Some((inner, transition)) = inner.zip(node.transition) {
            let own = unseen.as_ref().map(|node| inner.lp(transition).subproblem(self, node));
            let subproblem = own.as_ref().unwrap_or_else(|| inner.subproblem(self, index));
            let request = Request { node, subproblem, start: Start::Slacks, ..self.request(index, &state) };
            if let Ok(cost) = self.act(request, solver) {
                let value = cost + inner.lp(transition).cost_to_go(subproblem, solver);
                return Ok(Choice { using: Using::Inner, ..self.read_choice(incoming, request, value, solver) });
            }
        }
        let cuts = CostToGo::Cuts { method: self.settings.method, lower_bound: f64::NEG_INFINITY };
        let own = unseen.as_ref().map(|node| Subproblem::new(&self.model, node, cuts));
        // Where nothing follows, the two policies are the same.
        let using = if inner.is_some() && node.transition.is_none() { Using::Inner } else { Using::Cuts };
        let mut edges = 0;
        loop {
            let request =
                if own.is_some() { self.request_from(index, &state, usize::MAX) } else { self.request(index, &state) };
            let request = own.as_ref().map_or(request, |subproblem| Request {
                node,
                subproblem,
                start: Start::Slacks,
                ..request
            });
            let decided = self.act(request, solver).ok().filter(|_| !solver.lp.is_boxed());
            if let Some(cost) = decided {
                let value = cost + request.subproblem.cost_to_go.map_or(0.0, |column| solver.lp.solution[column]);
                return Ok(Choice { using, ..self.read_choice(incoming, request, value, solver) });
            }
            let cut = match self.solve_outer(request, solver) {
                Status::Infeasible => self.feasibility_cut(request, solver, 0, Vec::new),
                Status::Boxed => refuse!("{} has too few cuts to decide by; train for longer", self.label(node)),
                Status::Failed => return Err(self.numerical(node, &state, "the stage LP could not be solved")),
                _ if !node.integers.is_empty() => {
                    return Err(self.no_decision(
                        step,
                        incoming.state,
                        "no whole numbers were found that satisfy the constraints",
                    ));
                }
                _ => {
                    return Err(self.numerical(
                        node,
                        &state,
                        "no decision with a finite cost was found; train for longer",
                    ));
                }
            };
            edges += 1;
            if edges > MOST_EDGES || !project_on_cut(&cut, &mut state, &play) {
                return Err(self.no_decision(step, incoming.state, &cut.conflict));
            }
        }
    }

    fn no_decision(&self, step: usize, state: &[f64], cause: &str) -> Error {
        let problem = &self.model.problem;
        let pairs = problem.template(step).states.iter().zip(state);
        let state = crate::error::list(pairs.map(|(name, x)| format!("{name} = {}", crate::error::figure(*x))));
        let label = problem.steps[step].label();
        Error::new(ErrorKind::Infeasible, format!("there is no feasible decision at {label} with {state}: {cause}"))
    }

    /// The solver's latest solution, in the model's sense. Adding zero turns a negative zero into a plain one.
    fn read_choice(&self, incoming: Incoming, request: Request, value: f64, solver: &mut SubproblemSolver) -> Choice {
        let (Request { node, subproblem, .. }, solver) = (request, &mut solver.lp);
        let (problem, program) = (&self.model.problem, &subproblem.program);
        let mut prices = vec![0.0; problem.template(incoming.step).constraints.len()];
        for (place, (row, &index)) in node.rows.iter().zip(&subproblem.rows).enumerate() {
            if let Origin::Constraint(constraint, side) = row.origin {
                let side = if self.opens_range(node, place) { -side } else { side };
                prices[constraint] = problem.sign() * side * solver.dual(program, index) + 0.0;
            }
        }
        let marginal_value = |column| problem.sign() * solver.reduced_cost(program, column) + 0.0;
        let marginal_values = (0..incoming.state.len()).map(marginal_value).collect();
        // Buying and selling the same amount at one price is optimal too, but nobody wants to be told to. The
        // post-decision state stays as it is, so the policy keeps the value that the bounds have found for it.
        let fixed = subproblem
            .post_decision
            .iter()
            .flat_map(|each| &each.terms)
            .map(|term| term.0)
            .chain(subproblem.thetas.clone());
        let plainest = if subproblem.epigraphs.is_empty() { solver.plainest_solution(program, fixed) } else { None };
        let solution = plainest.as_ref().unwrap_or(&solver.solution);
        Choice {
            controls: solution
                .iter()
                .zip(&node.bounds)
                .skip(node.states)
                .map(|(&x, bounds)| tidy(x).max(bounds.0).min(bounds.1) + 0.0)
                .collect(),
            value: problem.sign() * tidy(value) + 0.0,
            marginal_values,
            prices,
            using: Using::Cuts,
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
