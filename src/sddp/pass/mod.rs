//! One forward path and its backward pass.
//!
//! A pass moves one node at a time, so that a thread can take many passes through the same node while its cuts are in
//! the cache.

mod at_points;
mod solve;

use super::twins::{self, Offers};
use super::{cuts, q_factor};
use crate::approximation::{Cut, PendingCuts};
use crate::error::{Error, Result};
use crate::graph::{ROOT, Transition};
use crate::limits;
use crate::linalg::Short;
use crate::lp::{Basis, Search, Start, Status, WIDEST_BOX};
use crate::random::{Purpose, Stream};
use crate::settings::CutKind;
use crate::subproblem::{OutcomeValues, OuterPolicy, Request, Subproblem, SubproblemSolver};
use crate::tolerance;
use serde::{Deserialize, Serialize};

/// The share of the forward law that stays on the probabilities, so that no outcome is starved. The rest follows
/// the worst-case weights: the paper's biased sampling.
const EXPLORATION: f64 = 0.1;
/// One pass in this many draws all listed outcomes alike. An outcome that is too rare to be drawn otherwise may still
/// make most of the cost, and the cuts cannot show that before they have been made where it leads. Such a pass
/// also decides by the whole LP, as the policy does.
const PASSES_PER_SURVEY: u64 = 8;

/// An outcome of this probability is worth an LP of its own, even off the path.
const LIKELY: f64 = 0.15;

/// A path through a cycle goes on until its discount is below one over this, and then for a random time.
const CYCLE_LIFE: f64 = 10.0;
/// The artificial box of the first pass, in units of each variable's magnitude, and its growth with each pass.
const FIRST_BOX: f64 = 1e3;
const BOX_GROWTH: f64 = 1.25;

/// What a pass brings back.
#[derive(Serialize, Deserialize)]
pub struct Harvest {
    pub cuts: PendingCuts,
    /// The first stage at which the objective seemed to run away.
    pub runaway: Option<Error>,
    /// The present value of what its cuts were lowered by, to allow for rounding.
    pub allowance: f64,
    /// Whether it was told to stop before its end.
    pub stopped: bool,
}

/// Asked before each LP. It returns false to stop the work.
pub type GoOn<'a> = &'a (dyn Fn() -> bool + Sync);

/// A solved trial point.
struct Visit {
    node: usize,
    state: Vec<f64>,
    basis: Option<Basis>,
    /// The post-decision state and θ of the decision, and the LP's cost-to-go there.
    point: Short,
    cost_to_go: f64,
    outcomes: OutcomeValues,
    /// The outcome that the path took from here.
    outcome: Option<usize>,
}

pub struct Pass<'a> {
    policy: &'a OuterPolicy,
    stream: Stream,
    pending: PendingCuts,
    visits: Vec<Visit>,
    /// The next node and state, with the highest pooled cut there.
    next: Option<(usize, Vec<f64>, usize)>,
    /// On a cycle, the path ends when the discounts have brought this below 1.
    life: f64,
    widest: f64,
    runaway: Option<Error>,
    error: Option<Error>,
    /// The LP of the latest solve.
    solved: &'a Subproblem,
    /// Whether this is one of the passes of [`PASSES_PER_SURVEY`].
    surveys: bool,
    cut_kind: CutKind,
    /// The cuts of V since the last step back, for the twins of their nodes.
    offers: Offers,
    allowance: f64,
    go_on: GoOn<'a>,
    stopped: bool,
}

impl<'a> Pass<'a> {
    pub fn new(policy: &'a OuterPolicy, number: u64, go_on: GoOn<'a>) -> Self {
        let mut stream = Stream::new(policy.settings.seed, Purpose::Training, number);
        let life = if policy.graph().cyclic { CYCLE_LIFE / stream.uniform() } else { f64::INFINITY };
        // Early cuts leave LPs unbounded. A box that widens slowly keeps the first trial points at a sensible size.
        let widest = (FIRST_BOX * BOX_GROWTH.powf(number as f64)).min(WIDEST_BOX);
        let (pending, next) = (PendingCuts::new(number), Some((ROOT, Vec::new(), 0)));
        let visits = Vec::new();
        let (surveys, (runaway, error, allowance, stopped)) =
            ((number + 1).is_multiple_of(PASSES_PER_SURVEY), Default::default());
        Self {
            offers: Offers::default(),
            solved: &policy.subproblems[ROOT],
            cut_kind: policy.cut_kind(),
            policy,
            stream,
            pending,
            visits,
            next,
            life,
            widest,
            runaway,
            error,
            surveys,
            allowance,
            go_on,
            stopped,
        }
    }

    pub fn harvest(self) -> Result<Harvest> {
        let Self { pending: cuts, runaway, allowance, stopped, .. } = self;
        self.error.map_or(Ok(Harvest { cuts, runaway, allowance, stopped }), Err)
    }

    /// The post-decision states of the path so far, each with its transition. Those of LPs that ran away are left out.
    pub fn into_decisions(self) -> Vec<(usize, Vec<f64>)> {
        let settled = self.visits.iter().filter(|visit| visit.cost_to_go.is_finite());
        settled
            .filter_map(|visit| Some((self.policy.graph().nodes[visit.node].transition?, visit.point.to_vec())))
            .collect()
    }

    /// Takes one step forward. Returns false when the path has ended.
    pub fn forward(&mut self, solver: &mut SubproblemSolver) -> bool {
        let Some((node, state, cut)) = self.next.take() else { return false };
        let Some(mut visit) = self.visit(node, state, cut, solver) else { return false };
        if let Some(transition) = self.policy.graph().transition(node) {
            let outcome = self.draw(transition, &mut visit.outcomes);
            self.life *= transition.discount;
            let alive = self.life >= 1.0 && (self.life.is_infinite() || self.visits.len() < limits::CYCLE_DEPTH);
            let next = self
                .policy
                .successor_with(&self.pending, transition, outcome, &visit.point)
                .filter(|next| alive && self.needs_cuts(next.0));
            visit.outcome = next.is_some().then_some(outcome);
            self.next = next.map(|(node, state)| (node, state, visit.outcomes.next[outcome].index));
        }
        self.visits.push(visit);
        self.next.is_some()
    }

    /// Takes one step back. Returns false when the pass has ended.
    pub fn backward(&mut self, solver: &mut SubproblemSolver) -> bool {
        self.pending.reserve(self.visits.len());
        let Some(visit) = self.visits.pop().filter(|_| self.error.is_none() && !self.stopped) else { return false };
        self.refresh_successors(&visit, false, solver);
        self.offers.clear();
        self.allowance *= self.policy.graph().transition(visit.node).map_or(1.0, |transition| transition.discount);
        self.allowance += self.cut(visit, solver);
        true
    }

    /// Cuts W and V at one point. Returns false after an error, or when it is told to stop.
    pub fn improve(&mut self, node: usize, state: Vec<f64>, solver: &mut SubproblemSolver) -> bool {
        let cut = self.policy.cuts.value_function[node].max_affine.arg_max(&state).index;
        if let Some(visit) = self.visit(node, state, cut, solver) {
            self.cut(visit, solver);
        }
        self.error.is_none() && !self.stopped
    }

    fn needs_cuts(&self, node: usize) -> bool {
        !self.policy.graph().nodes[node].is_closed_form()
    }

    fn draw(&mut self, transition: &Transition, outcomes: &mut OutcomeValues) -> usize {
        let probabilities = transition.probabilities.iter().copied();
        if outcomes.adjust_probabilities(self.policy, transition).is_some() {
            if self.surveys && transition.probabilities.windows(2).any(|pair| pair[0] != pair[1]) {
                return (self.stream.uniform() * transition.len() as f64) as usize;
            }
            return self
                .stream
                .pick(probabilities.zip(&outcomes.weights).map(|(p, q)| EXPLORATION * p + (1.0 - EXPLORATION) * q));
        }
        // A successor with no cut yet holds up every cut before it, so it comes first.
        let unknown: Vec<f64> = outcomes.totals.iter().map(|total| if total.is_finite() { 0.0 } else { 1.0 }).collect();
        self.stream.resample(&unknown, 1).first().copied().unwrap_or(0)
    }

    fn visit(&mut self, node: usize, state: Vec<f64>, cut: usize, solver: &mut SubproblemSolver) -> Option<Visit> {
        let policy = self.policy;
        let optimal = self.solve_and_refine(node, &state, cut, solver)?;
        let basis = self.basis(solver);
        if !policy.graph().nodes[node].integers.is_empty() {
            let request = Request { pending: &self.pending, ..policy.request_from(node, &state, cut) };
            let search = policy.solve_integer(request, if optimal { Status::Optimal } else { Status::Boxed }, solver);
            if search.best.is_none() || search.stopped {
                self.end_search(node, &state, &search);
                return None;
            }
        }
        let (subproblem, point, mut outcomes) =
            (self.solved, Short::from_slice(&solver.point), OutcomeValues::default());
        if let Some(transition) = policy.graph().transition(node) {
            outcomes = solver.outcome_values.evaluate(policy, transition, &point);
            if outcomes.totals.iter().any(|total| total.is_nan() || *total == f64::INFINITY) {
                let cause =
                    "a cost is not finite for some outcome; bound the controls so that `log` and `exp` stay in range";
                self.error = Some(policy.numerical(&policy.graph().nodes[node], &state, cause));
                return None;
            }
        }
        let cost_to_go =
            subproblem.cost_to_go.filter(|_| optimal).map_or(f64::NEG_INFINITY, |column| solver.lp.solution[column]);
        Some(Visit { node, state, basis, point, cost_to_go, outcomes, outcome: None })
    }

    /// Deals with a search for whole numbers that has run out of time, or found none.
    fn end_search(&mut self, node: usize, state: &[f64], search: &Search) {
        self.stopped |= search.stopped;
        if !search.stopped {
            match self.policy.integer_dead_end(
                self.policy.request_from(node, state, usize::MAX),
                search,
                self.pending.next_id(),
            ) {
                Ok(cut) => self.pending.feasibility_cuts.push((node, cut)),
                Err(error) => self.error = Some(error),
            }
        }
    }

    /// The other nodes that could have followed need cuts too. Each is solved at one of its outcomes, except that of many
    /// twins only a few are, and the rest take their cuts from those. In a sweep, the cuts of W after those nodes are fresh already.
    fn refresh_successors(&mut self, visit: &Visit, in_sweep: bool, solver: &mut SubproblemSolver) {
        let policy = self.policy;
        let Some(transition) = policy.graph().transition(visit.node) else { return };
        let taken = visit.outcome.and_then(|outcome| transition.branch(outcome).node);
        let mut others = Vec::new();
        for branches in transition.branches.chunk_by(|a, b| a.node == b.node) {
            let Some(node) = branches[0].node.filter(|&node| Some(node) != taken && self.needs_cuts(node)) else {
                continue;
            };
            let (first, end) = (branches[0].outcomes.start, branches[branches.len() - 1].outcomes.end);
            others.push((node, first + (self.stream.uniform() * (end - first) as f64) as usize));
        }
        for family in others.chunk_by(|a, b| policy.families[a.0].nodes.contains(&b.0)) {
            // Only a Benders cut can be moved from one twin to another.
            let solved = match self.cut_kind {
                CutKind::Benders => {
                    let count = policy.families[family[0].0].solved(family.len()).max(usize::from(in_sweep));
                    twins::choose(family, count, &visit.outcomes.weights, &mut self.stream)
                }
                _ => vec![true; family.len()],
            };
            for (&(_, outcome), _) in family.iter().zip(&solved).filter(|each| *each.1) {
                self.refresh_successor(visit, (transition, outcome), in_sweep, solver);
            }
            for (&(node, outcome), _) in family.iter().zip(&solved).filter(|each| !*each.1) {
                let (state, known) = (transition.successor(outcome, &visit.point), visit.outcomes.next[outcome].value);
                match state.and_then(|(_, state)| self.offers.best(&self.pending, node, &state)) {
                    Some(offer) => offer.accept(&mut self.pending, node, known),
                    None => self.refresh_successor(visit, (transition, outcome), in_sweep, solver),
                }
            }
        }
    }

    fn refresh_successor(
        &mut self,
        visit: &Visit,
        (transition, outcome): (&Transition, usize),
        in_sweep: bool,
        solver: &mut SubproblemSolver,
    ) {
        let Some((node, state)) = self.policy.successor_with(&self.pending, transition, outcome, &visit.point) else {
            return;
        };
        let (cut, next) = (visit.outcomes.next[outcome].index, self.policy.graph().nodes[node].transition);
        if in_sweep || next.is_none_or(|next| self.pending.cost_to_go.of(next).next().is_some()) {
            self.cut_value_function(node, state, cut, None, solver);
        } else if let Some(visit) = self.visit(node, state, cut, solver) {
            self.refresh_likely_successors(&visit, solver);
            self.cut(visit, solver);
        }
    }

    /// A node off the path may decide quite differently from the one on it, so the cuts that this pass has made at
    /// its successors may be far from where it leads. Each likely outcome gets one there.
    fn refresh_likely_successors(&mut self, visit: &Visit, solver: &mut SubproblemSolver) {
        let Some(transition) = self.policy.graph().transition(visit.node) else { return };
        for outcome in (0..transition.len()).filter(|&outcome| transition.probabilities[outcome] >= LIKELY) {
            let next = self.policy.successor_with(&self.pending, transition, outcome, &visit.point);
            let Some((node, state)) = next.filter(|next| self.needs_cuts(next.0)) else { continue };
            if !self.pending.value_function.of(node).any(|(_, cut)| cut.point[..] == state[..]) {
                self.cut_value_function(node, state, visit.outcomes.next[outcome].index, None, solver);
            }
        }
    }

    /// Cuts W and then V. Returns what the cut of V was lowered by.
    fn cut(&mut self, mut visit: Visit, solver: &mut SubproblemSolver) -> f64 {
        self.cut_cost_to_go(&mut visit);
        solver.outcome_values.give_back(visit.outcomes);
        let basis = visit.basis.as_ref();
        let highest = || self.policy.cuts.value_function[visit.node].max_affine.arg_max(&visit.state).index;
        let cut = basis.map_or_else(highest, |_| usize::MAX);
        self.cut_value_function(visit.node, visit.state, cut, basis, solver)
    }

    /// Lines 10 to 13: the worst-case weights at the decision, and the chain rule through them.
    fn cut_cost_to_go(&mut self, visit: &mut Visit) -> Option<()> {
        let (policy, Visit { node, point, outcomes, cost_to_go, .. }) = (self.policy, visit);
        let index = policy.graph().nodes[*node].transition?;
        let transition = &policy.graph().transitions[index];
        outcomes.raise(&self.pending, transition, point);
        let mut penalty = outcomes.adjust_probabilities(policy, transition)?.penalty;
        let (post_decision, theta) = point.split_at_mut(transition.dimension);
        let mut theta_slope = vec![0.0; theta.len()];
        // While the LP is unbounded, the cut with θ minimised out is what bounds it.
        if !theta.is_empty() && cost_to_go.is_finite() {
            let risk = policy.model.risk(transition.stage);
            if let Some(support) =
                q_factor::support(risk, &outcomes.totals, &transition.probabilities, theta, &outcomes.theta)
            {
                (outcomes.theta, outcomes.weights) = (support.theta, support.weights);
                (theta_slope, penalty) = (support.theta_slope, support.penalty);
            }
        }
        let (intercept, mut slope) = outcomes.aggregate_cut(policy, &self.pending, transition, post_decision);
        slope.extend(theta_slope);
        let mut cut = Cut {
            id: self.pending.next_id(),
            intercept: intercept - penalty,
            slope,
            point: point.clone(),
            basis: Basis::default(),
        };
        let value = cut.value(&cut.point);
        cut.point[transition.dimension..].iter_mut().zip(&outcomes.theta).for_each(|(theta, used)| *theta = *used);
        // Always keep the first cut of W, even if it does not improve on the a priori bound. For noise that training
        // never saw, `decide` builds an LP without that bound, and this needs a cut to stay bounded.
        let first = policy.cuts.cost_to_go[index].len() == 0;
        if value.is_finite() && (first || value - *cost_to_go > tolerance::USEFUL_CUT * value.abs()) {
            self.pending.cost_to_go.push(index, cut);
        }
        Some(())
    }

    /// Line 14, with the slope from the LP's duals. That stays valid at kinks, and when U depends on the state. Returns
    /// what the cut was lowered by.
    fn cut_value_function(
        &mut self,
        node: usize,
        state: Vec<f64>,
        cut: usize,
        basis: Option<&Basis>,
        solver: &mut SubproblemSolver,
    ) -> f64 {
        if self.solve(node, &state, cut, basis, solver) != Some(true) {
            return 0.0;
        }
        let (policy, allowance) = (self.policy, solver.lp.plane().allowance);
        let basis = self.basis(solver).unwrap_or_default();
        let mut cut = cuts::benders::read(&solver.lp, basis, &state, self.pending.next_id());
        if self.cut_kind == CutKind::Benders || policy.graph().nodes[node].integers.is_empty() {
            if self.solved_training_lp() {
                self.offers.add(policy, node, self.pending.value_function.cuts.len(), &solver.lp);
            }
        } else {
            let (basis, known) = (cut.basis.clone(), policy.estimate(node, &state));
            let request = Request {
                pending: &self.pending,
                start: Start::From(&basis),
                ..policy.request_from(node, &state, usize::MAX)
            };
            if let Err(search) = cuts::raise(policy, request, &mut cut, known, self.cut_kind, solver) {
                self.end_search(node, &state, &search);
            }
        }
        self.pending.value_function.push(node, cut);
        allowance
    }
}
