//! The L-shaped method, for one decision that is followed by a large LP for each outcome.
//!
//! Ordinary passes cut where the first stage's LP decides, and with many states that jumps from one far corner to another. Here each
//! round cuts between that decision and the best one so far, which is in-out separation. That takes fewer rounds, and the
//! large LPs start from bases that are nearly right.

use super::cutter::{Cutter, Decided};
use super::node_solver::{LpChoice, PassResult, Solved, Warm};
use super::trainer::Trainer;
use super::twins::Successor;
use crate::error::Result;
use crate::graph::ROOT;
use crate::linalg::dot;
use crate::settings::Formulation;
use crate::subproblem::{OutcomeValues, SubproblemSolver};
use crate::tolerance;
use crate::trained::Policy;
use serde::{Deserialize, Serialize};

/// With fewer states or with smaller LPs, ordinary passes are soon done.
const LEAST_STATES: usize = 5;
const LEAST_ROWS: usize = 32;
/// With more outcomes, solving a few and sharing their cuts is faster than solving all.
const MOST_OUTCOMES: usize = 2048;
/// The passes among which the outcomes are shared. In the first round each of them solves one LP from scratch.
const PASSES: usize = 8;
/// A round cuts this share of the way from the best plan to the new one. From 0.15 to 0.3 did about as well, and 1 stalls with 96 states.
const STEP: f64 = 0.2;
/// The first stage asks the cuts of V for this many cuts of W at most, and only for those that add this share of the gap. With 96
/// states, a share of 0.1 spent its time on the first stage, and one cut a round never converged.
const MOST_CHECKS: usize = 200;
const WORTHWHILE: f64 = 0.3;

/// A post-decision state of the first stage.
#[derive(Clone, Serialize, Deserialize)]
struct Plan {
    point: Vec<f64>,
    /// The first stage's own cost is at most this.
    cost: f64,
}

impl Plan {
    fn towards(&self, other: &Self, share: f64) -> Self {
        let mix = |from: f64, to: f64| from + share * (to - from);
        let point = self.point.iter().zip(&other.point).map(|(&from, &to)| mix(from, to)).collect();
        Self { point, cost: mix(self.cost, other.cost) }
    }
}

pub enum Round {
    GoesOn,
    /// The policy's own decision is within the goal.
    Solved,
    /// There is no decision or no time. Ordinary training can tell what is wrong.
    GivenUp,
}

pub struct TwoStage {
    node: usize,
    state: Vec<f64>,
    transition: usize,
    /// The best plan so far, and its value.
    best: Option<(Plan, f64)>,
    /// The relative gap to reach.
    goal: f64,
}

impl TwoStage {
    /// `None` unless the model is of this kind.
    pub fn new(policy: &Policy, goal: f64) -> Option<Self> {
        let (outer, graph) = (&policy.outer, policy.outer.graph());
        let (node, state) = graph.transition(ROOT).filter(|start| start.len() == 1)?.successor(0, &[])?;
        let transition = graph.nodes[node].transition?;
        let data = &graph.transitions[transition];
        let is_last = |next: usize| {
            graph
                .transition(next)
                .is_none_or(|end| end.len() == 1 && end.next_nodes().all(|k| graph.nodes[k].is_closed_form()))
        };
        let is_large = |next: usize| outer.subproblems.whole(next).program.row_count() >= LEAST_ROWS;
        let is_plain = !graph.has_integers && policy.settings.method == Formulation::Cuts && outer.blocks.is_none();
        let pays = data.dimension >= LEAST_STATES
            && (2..=MOST_OUTCOMES).contains(&data.len())
            && data.next_nodes().any(is_large);
        (is_plain && pays && data.next_nodes().all(is_last)).then_some(Self {
            node,
            state,
            transition,
            best: None,
            goal,
        })
    }

    /// Solves the first stage, while the cuts of V raise its W by more than `slack`.
    fn propose(&self, cutter: &mut Cutter, slack: f64, solver: &mut SubproblemSolver) -> Option<Plan> {
        let Self { node, state, .. } = self;
        let warm = Warm::Cut(cutter.nodes.policy.cuts.value_function[*node].max_affine.arg_max(state).index);
        let mut solved = cutter.nodes.solve(*node, state, warm, LpChoice::Presolved, solver);
        for _ in 0..MOST_CHECKS {
            let (known, can_resume) = match solved {
                Solved::Optimal(used) => {
                    (solver.lp.solution[used.subproblem.cost_to_go?] + slack, used.is_for_training)
                }
                Solved::Feasible(_) => (f64::NEG_INFINITY, false),
                Solved::Nothing => return None,
            };
            let before = cutter.nodes.pending.cost_to_go.cuts.len();
            cutter.cut_cost_to_go_at(self.transition, solver.point[..].into(), known, solver);
            if cutter.nodes.pending.cost_to_go.cuts.len() == before {
                break;
            }
            if !(can_resume && cutter.nodes.resume(*node, state, solver)) {
                solved = cutter.nodes.solve(*node, state, warm, LpChoice::Presolved, solver);
            }
        }
        match solved {
            Solved::Optimal(used) => {
                let cost = solver.lp.bound() - solver.lp.solution[used.subproblem.cost_to_go?];
                let (plan, basis) = (Plan { point: solver.point.clone(), cost }, used.basis(solver));
                cutter.cut_value_function(*node, state, basis.as_ref().map_or(warm, Warm::Basis), solver);
                Some(plan)
            }
            Solved::Feasible(_) => Some(Plan { point: solver.point.clone(), cost: f64::MAX }),
            Solved::Nothing => None,
        }
    }

    /// Cuts every node that can follow a plan. Returns its value, which is infinite if some outcome has no solution, or `None`
    /// if the time ran out.
    fn try_out(&self, trainer: &mut Trainer, plan: &Plan) -> Result<Option<f64>> {
        let setup = trainer.setup();
        let outcomes = setup.policy.graph().transitions[self.transition].len();
        let pass = |place: usize| {
            let mut cutter = setup.cutter(place);
            setup.policy.with_solver(setup.control, |solver| {
                let decided = Decided::new(setup.policy, self.transition, plan.point[..].into(), 0.0, solver);
                for outcome in place * outcomes / PASSES..(place + 1) * outcomes / PASSES {
                    let Some(next) = Successor::of(&cutter, &decided, outcome) else { continue };
                    cutter.shared.clear();
                    super::backward::cut_off_the_path(&mut cutter, next, solver);
                }
            });
            cutter.nodes.finish(0.0)
        };
        let results = trainer.communicator.map(PASSES, 1, |places| places.map(pass).collect())?;
        let results: Vec<PassResult> = results.into_iter().collect::<Result<_>>()?;
        let is_stopped = results.iter().any(|result| result.stopped);
        let is_feasible =
            results.iter().all(|result| result.cuts.feasibility_cuts.is_empty() && result.runaway.is_none());
        trainer.policy.training.progress.iterations += usize::from(!is_stopped);
        trainer.conclude(results)?;
        let (outer, mut values) = (&trainer.policy.outer, OutcomeValues::default());
        let transition = &outer.graph().transitions[self.transition];
        values.evaluate(outer, transition, &plan.point);
        let assessment = values.adjust_probabilities(outer, transition).filter(|_| is_feasible);
        let later = assessment.map_or(f64::INFINITY, |own| dot(&values.weights, &values.totals) - own.penalty);
        Ok((!is_stopped).then_some(plan.cost + later))
    }

    /// One round, which counts as an iteration.
    pub fn round(&mut self, trainer: &mut Trainer) -> Result<Round> {
        // A batch that was cut short must not be undone later, since that would take these rounds with it.
        trainer.policy.training.unfinished = None;
        let gap = |value: f64, trainer: &Trainer| value - trainer.policy.lower_bound();
        let open = self.best.as_ref().map(|best| gap(best.1, trainer)).filter(|gap| gap.is_finite());
        let setup = trainer.setup();
        let first_stage = |place: usize| {
            let (mut cutter, slack) = (setup.cutter(place), WORTHWHILE * open.unwrap_or(0.0).max(0.0));
            let plan = setup.policy.with_solver(setup.control, |solver| self.propose(&mut cutter, slack, solver));
            (cutter.nodes.finish(0.0), plan)
        };
        let (result, proposal) = trainer.communicator.map(1, 1, |places| places.map(first_stage).collect())?.remove(0);
        trainer.conclude(vec![result?])?;
        let Some(proposal) = proposal else { return Ok(Round::GivenUp) };
        let closed = tolerance::CLOSED_GAP * trainer.policy.evidence().value_size();
        let allowed = (self.goal * trainer.policy.lower_bound().abs()).max(closed);
        let is_near = |value: f64, trainer: &Trainer| allowed.is_finite() && gap(value, trainer) <= allowed;
        // Once the best plan is good enough, the policy must still learn to decide as well.
        let centre = self.best.as_ref().filter(|best| !is_near(best.1, trainer));
        let plan = centre.map_or(proposal.clone(), |best| best.0.towards(&proposal, STEP));
        let Some(value) = self.try_out(trainer, &plan)? else { return Ok(Round::GivenUp) };
        if centre.is_none() && is_near(value, trainer) {
            return Ok(Round::Solved);
        }
        if value < self.best.as_ref().map_or(f64::MAX, |best| best.1) {
            self.best = Some((plan, value));
        }
        Ok(Round::GoesOn)
    }
}
