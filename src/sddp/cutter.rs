//! Makes cuts at given points, for the backward pass, for renewals and for warm starts.
//!
//! Line numbers refer to Algorithm 1 of Guigues, Shapiro and Cheng.

use super::node_solver::{LpChoice, NodeSolver, Solved, Warm};
use super::shared_cuts::SharedCuts;
use super::{cuts, q_factor};
use crate::approximation::Cut;
use crate::control::RunControl;
use crate::linalg::Short;
use crate::lp::{Basis, Start};
use crate::random::{Purpose, Stream};
use crate::settings::CutKind;
use crate::subproblem::{OutcomeValues, OuterPolicy, SubproblemSolver};
use crate::tolerance;
use crate::trained::Policy;

/// A post-decision state at which W is to be cut.
pub struct Decided {
    pub transition: usize,
    /// The post-decision state, and then θ.
    pub point: Short,
    /// What a cut must rise above there. It is minus infinity where the LP had no optimum.
    pub cost_to_go: f64,
    pub outcomes: OutcomeValues,
}

impl Decided {
    pub fn new(
        policy: &OuterPolicy,
        transition: usize,
        point: Short,
        cost_to_go: f64,
        solver: &mut SubproblemSolver,
    ) -> Self {
        let outcomes = solver.outcome_values.evaluate(policy, &policy.graph().transitions[transition], &point);
        Self { transition, point, cost_to_go, outcomes }
    }
}

/// What all the passes of a batch or a sweep start from.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub policy: &'a OuterPolicy,
    pub control: RunControl<'a>,
    seed: u64,
    cut_kind: CutKind,
    first_pass: u64,
}

impl<'a> Setup<'a> {
    pub fn new(policy: &'a Policy, control: RunControl<'a>) -> Self {
        let (seed, first_pass) = (policy.settings.seed, policy.training.progress.passes);
        Self { policy: &policy.outer, control, seed, cut_kind: cuts::kind_due(policy), first_pass }
    }

    /// The cutter of the pass with this place in the batch.
    pub fn cutter(self, place: usize) -> Cutter<'a> {
        let number = self.first_pass + place as u64;
        Cutter {
            nodes: NodeSolver::new(self.policy, number, self.control),
            stream: Stream::new(self.seed, Purpose::Training, number),
            number,
            cut_kind: self.cut_kind,
            is_relaxed: false,
            shared: SharedCuts::default(),
        }
    }
}

/// The cuts of one pass, and the means to make more.
pub struct Cutter<'a> {
    pub nodes: NodeSolver<'a>,
    pub stream: Stream,
    /// The pass's number in the whole training.
    pub number: u64,
    pub cut_kind: CutKind,
    /// Whether its decisions may be fractions.
    pub is_relaxed: bool,
    pub shared: SharedCuts,
}

impl Cutter<'_> {
    /// A cutter for the relaxation, whose cuts hold for whole numbers too.
    pub fn relaxed(self) -> Self {
        Self { cut_kind: CutKind::Benders, is_relaxed: true, ..self }
    }

    /// Lines 10 to 13: the worst-case weights at a decision, and the chain rule through them. This solves no LP.
    pub fn cut_cost_to_go(&mut self, mut decided: Decided, solver: &mut SubproblemSolver) {
        if let Some(cut) = self.cost_to_go_cut(&mut decided) {
            self.nodes.pending.cost_to_go.push(decided.transition, cut);
        }
        solver.outcome_values.give_back(decided.outcomes);
    }

    /// Cuts W at a point, unless that would not raise it above `cost_to_go`.
    pub fn cut_cost_to_go_at(
        &mut self,
        transition: usize,
        point: Short,
        cost_to_go: f64,
        solver: &mut SubproblemSolver,
    ) {
        self.cut_cost_to_go(Decided::new(self.nodes.policy, transition, point, cost_to_go, solver), solver);
    }

    /// `None` if some successor has no value yet, or if the cut would add nothing.
    fn cost_to_go_cut(&mut self, decided: &mut Decided) -> Option<Cut> {
        let (policy, pending) = (self.nodes.policy, &mut self.nodes.pending);
        let Decided { transition: index, point, cost_to_go, outcomes } = decided;
        let transition = &policy.graph().transitions[*index];
        outcomes.raise(pending, transition, point);
        let mut penalty = outcomes.adjust_probabilities(policy, transition)?.penalty;
        let (post_decision, theta) = point.split_at_mut(transition.dimension);
        let mut theta_slope = vec![0.0; theta.len()];
        // While the LP is unbounded, the cut with θ minimised out is what bounds it.
        if !theta.is_empty() && cost_to_go.is_finite() {
            let risk = policy.model.risk_of(transition);
            if let Some(support) =
                q_factor::support(risk, &outcomes.totals, &transition.probabilities, theta, &outcomes.theta)
            {
                (outcomes.theta, outcomes.weights) = (support.theta, support.weights);
                (theta_slope, penalty) = (support.theta_slope, support.penalty);
            }
        }
        let (intercept, mut slope) = outcomes.aggregate_cut(policy, pending, transition, post_decision);
        slope.extend(theta_slope);
        let (id, basis) = (pending.next_id(), Basis::default());
        let mut cut = Cut { id, intercept: intercept - penalty, slope, point: point.clone(), basis };
        let value = cut.value(&cut.point);
        cut.point[transition.dimension..].iter_mut().zip(&outcomes.theta).for_each(|(theta, used)| *theta = *used);
        // Always keep the first cut of W, even if it does not improve on the a priori bound. For noise that training
        // never saw, `decide` builds an LP without that bound, and this needs a cut to stay bounded.
        let pool = &policy.cuts.cost_to_go[*index];
        let is_first = pool.len() == 0;
        // An LP that holds the terminal cost needs no cuts of it, but those who export the cuts do.
        let needs_none = policy.subproblems.whole(transition.owners.start).holds_terminal_cost;
        let known = if needs_none { pool.max_affine.arg_max(point).value } else { *cost_to_go };
        let rises = value - known > tolerance::USEFUL_CUT * value.abs();
        (value.is_finite() && (is_first || rises)).then_some(cut)
    }

    /// Line 14, with the slope from the LP's duals. That stays valid at kinks, and when U depends on the state. Returns
    /// what the cut was lowered by.
    pub fn cut_value_function(&mut self, node: usize, state: &[f64], warm: Warm, solver: &mut SubproblemSolver) -> f64 {
        let Solved::Optimal(used) = self.nodes.solve(node, state, warm, LpChoice::Presolved, solver) else {
            return 0.0;
        };
        let (policy, allowance) = (self.nodes.policy, solver.lp.plane().allowance);
        // With blocks, a solve starts from their bases.
        let basis = used.basis(solver).filter(|_| policy.blocks.is_none()).unwrap_or_default();
        let mut cut = cuts::benders::read(&solver.lp, basis, state, self.nodes.pending.next_id());
        if self.cut_kind != CutKind::Benders && !policy.graph().nodes[node].integers.is_empty() {
            let (basis, known) = (cut.basis.clone(), policy.estimate(node, state));
            let request = self.nodes.request(node, state, Start::From(&basis));
            if let Err(search) = cuts::raise(policy, request, &mut cut, known, self.cut_kind, solver) {
                self.nodes.end_search(node, state, &search);
            }
        } else if used.is_for_training {
            self.shared.add(policy, node, self.nodes.pending.value_function.cuts.len(), &solver.lp);
        }
        self.nodes.pending.value_function.push(node, cut);
        allowance
    }
}
