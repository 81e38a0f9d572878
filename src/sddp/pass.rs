//! One forward path and its backward pass.

use super::q_factor;
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::{Short, largest};
use crate::lp::{Basis, Status, WIDEST_BOX};
use crate::model::graph::{Future, ROOT};
use crate::policy::{Cut, Fresh, Outlook, Policy, Request, Workspace};
use crate::random::{Purpose, Stream};
use crate::tolerance;

/// The share of the forward law that stays on the probabilities, so that no outcome is starved. The rest follows
/// the worst-case weights: the paper's biased sampling.
const EXPLORATION: f64 = 0.1;

/// The cuts of a pass, and the first stage at which the objective seemed to run away.
pub type Harvest = (Fresh, Option<Error>);

/// A solved trial point.
struct Visit {
    node: usize,
    state: Vec<f64>,
    basis: Basis,
    /// The forms and θ of the decision, and the LP's value of the future there.
    point: Short,
    future_value: f64,
    outlook: Outlook,
    /// The outcome that the path took from here.
    outcome: Option<usize>,
}

pub struct Pass<'a> {
    policy: &'a Policy,
    stream: Stream,
    fresh: Fresh,
    visits: Vec<Visit>,
    /// The next node and state, with the highest pooled cut there.
    next: Option<(usize, Vec<f64>, usize)>,
    /// On a cycle, the path ends when the discounts have brought this below 1.
    life: f64,
    widest: f64,
    runaway: Option<Error>,
    error: Option<Error>,
}

impl<'a> Pass<'a> {
    pub fn new(policy: &'a Policy, number: u64) -> Self {
        let mut stream = Stream::new(policy.recipe.seed, Purpose::Training, number);
        let life = if policy.graph().cyclic { 10.0 / stream.uniform() } else { f64::INFINITY };
        // Early cuts leave LPs unbounded. A box that widens slowly keeps the first trial points at a sensible size.
        let widest = (1e3 * 1.25_f64.powf(number as f64)).min(WIDEST_BOX);
        let (fresh, next) = (Fresh::new(number), Some((ROOT, Vec::new(), 0)));
        let visits = Vec::with_capacity(policy.graph().futures.len().min(1024));
        Self { policy, stream, fresh, visits, next, life, widest, runaway: None, error: None }
    }

    pub fn harvest(self) -> Result<Harvest> {
        self.error.map_or(Ok((self.fresh, self.runaway)), Err)
    }

    /// Takes one step forward. Returns false when the path has ended.
    pub fn forward(&mut self, workspace: &mut Workspace) -> bool {
        let Some((node, state, cut)) = self.next.take() else { return false };
        let Some(mut visit) = self.visit(node, state, cut, workspace) else { return false };
        if let Some(future) = self.policy.graph().future(node) {
            let outcome = self.draw(future, &mut visit.outlook);
            self.life *= future.discount;
            let alive = self.life >= 1.0 && (self.life.is_infinite() || self.visits.len() < limits::CYCLE_DEPTH);
            let next = future.successor(outcome, &visit.point).filter(|next| alive && self.needs_cuts(next.0));
            visit.outcome = next.is_some().then_some(outcome);
            self.next = next.map(|(node, state)| (node, state, visit.outlook.next[outcome].index));
        }
        self.visits.push(visit);
        self.next.is_some()
    }

    /// Takes one step back. Returns false when the pass has ended.
    pub fn backward(&mut self, workspace: &mut Workspace) -> bool {
        self.fresh.reserve(self.visits.len());
        let Some(visit) = self.visits.pop().filter(|_| self.error.is_none()) else { return false };
        self.refresh_successors(&visit, workspace);
        self.cut(visit, workspace);
        true
    }

    /// Cuts W and V at one point. Returns false after an error.
    pub fn improve(&mut self, node: usize, state: Vec<f64>, workspace: &mut Workspace) -> bool {
        let cut = self.policy.value_cuts[node].envelope.peak(&state).index;
        if let Some(visit) = self.visit(node, state, cut, workspace) {
            self.cut(visit, workspace);
        }
        self.error.is_none()
    }

    fn needs_cuts(&self, node: usize) -> bool {
        !self.policy.graph().nodes[node].is_closed_form()
    }

    fn draw(&mut self, future: &Future, outlook: &mut Outlook) -> usize {
        let probabilities = future.probabilities.iter().copied();
        if outlook.assess(self.policy, future).is_some() {
            return self
                .stream
                .pick(probabilities.zip(&outlook.weights).map(|(p, q)| EXPLORATION * p + (1.0 - EXPLORATION) * q));
        }
        // A successor with no cut yet holds up every cut before it, so it comes first.
        let unknown: Vec<f64> = outlook.totals.iter().map(|total| if total.is_finite() { 0.0 } else { 1.0 }).collect();
        self.stream.resample(&unknown, 1).first().copied().unwrap_or(0)
    }

    /// Solves a node's LP, and deals with every ending but a solution. Returns whether its duals give a cut.
    fn solve(
        &mut self,
        node: usize,
        state: &[f64],
        cut: usize,
        basis: Option<&Basis>,
        workspace: &mut Workspace,
    ) -> Option<bool> {
        let policy = self.policy;
        let pooled = policy.request_from(node, state, cut);
        let own = || self.fresh.value_cuts.of(node).next().map(|(_, cut)| &cut.basis);
        let widest = if pooled.node.forms.is_empty() { WIDEST_BOX } else { self.widest };
        let request = Request { fresh: &self.fresh, basis: basis.or(pooled.basis).or_else(own), widest, ..pooled };
        match policy.solve_outer(request, workspace) {
            Status::Optimal => return Some(true),
            Status::Feasible => return Some(false),
            Status::Boxed => {
                let error = policy.unbounded(request, workspace);
                // More cuts can only help if the runaway moves the next state.
                let forms = request.node.forms.iter().flat_map(|form| &form.terms).map(|term| term.0);
                let moved = largest(forms.map(|k| workspace.solver.solution[k].abs() / request.node.sizes[k]));
                let certain = request.widest >= WIDEST_BOX && moved < WIDEST_BOX.sqrt();
                match error {
                    Some(error) if certain => self.error = Some(error),
                    Some(error) => self.runaway = self.runaway.take().or(Some(error)),
                    None => {}
                }
                return self.error.is_none().then_some(false);
            }
            Status::Infeasible => {
                let path = || {
                    self.visits
                        .iter()
                        .flat_map(|v| v.outcome.map(|j| policy.show_outcome(v.node, j)))
                        .flatten()
                        .collect()
                };
                let mut barrier = policy.barrier(request, workspace, 0, path);
                barrier.id = self.fresh.next_id();
                if node == ROOT {
                    self.error = Some(policy.infeasible(&barrier));
                }
                self.fresh.barriers.push((node, barrier));
            }
            Status::Failed => {
                let cause = "the stage LP could not be solved; `riskbound check` may show a problem with the units";
                self.error = Some(policy.numerical(request.node, state, cause));
            }
        }
        None
    }

    fn visit(&mut self, node: usize, state: Vec<f64>, cut: usize, workspace: &mut Workspace) -> Option<Visit> {
        let policy = self.policy;
        let optimal = self.solve(node, &state, cut, None, workspace)?;
        let (stage, point, mut outlook) =
            (&policy.stages[node], Short::from_slice(&workspace.point), Outlook::default());
        if let Some(future) = policy.graph().future(node) {
            outlook = workspace.outlooks.look(policy, future, &point);
            if outlook.totals.iter().any(|total| total.is_nan() || *total == f64::INFINITY) {
                let cause =
                    "a cost is not finite for some outcome; bound the controls so that `log` and `exp` stay in range";
                self.error = Some(policy.numerical(&policy.graph().nodes[node], &state, cause));
                return None;
            }
        }
        let future_value = stage
            .future_value
            .filter(|_| optimal)
            .map_or(f64::NEG_INFINITY, |column| workspace.solver.solution[column]);
        Some(Visit {
            node,
            state,
            basis: workspace.solver.basis(&stage.program),
            point,
            future_value,
            outlook,
            outcome: None,
        })
    }

    /// A cut at the node on the path says nothing about the other nodes that could have followed, so each of those
    /// is solved too, at one of its outcomes.
    fn refresh_successors(&mut self, visit: &Visit, workspace: &mut Workspace) {
        let graph = self.policy.graph();
        let Some(future) = graph.future(visit.node) else { return };
        let taken = visit.outcome.and_then(|outcome| future.branch(outcome).node);
        for branches in future.branches.chunk_by(|a, b| a.node == b.node).filter(|run| run[0].node != taken) {
            let (first, end) = (branches[0].outcomes.start, branches[branches.len() - 1].outcomes.end);
            let outcome = first + (self.stream.uniform() * (end - first) as f64) as usize;
            let Some((node, state)) = future.successor(outcome, &visit.point).filter(|next| self.needs_cuts(next.0))
            else {
                continue;
            };
            let cut = visit.outlook.next[outcome].index;
            let is_current =
                graph.nodes[node].future.is_none_or(|future| self.fresh.future_cuts.of(future).next().is_some());
            if is_current {
                self.cut_value(node, state, cut, None, workspace);
            } else if let Some(visit) = self.visit(node, state, cut, workspace) {
                self.cut(visit, workspace);
            }
        }
    }

    fn cut(&mut self, mut visit: Visit, workspace: &mut Workspace) {
        self.cut_future(&mut visit);
        workspace.outlooks.give_back(visit.outlook);
        self.cut_value(visit.node, visit.state, usize::MAX, Some(&visit.basis), workspace);
    }

    /// Lines 10 to 13: the worst-case weights at the decision, and the chain rule through them.
    fn cut_future(&mut self, visit: &mut Visit) -> Option<()> {
        let (policy, Visit { node, point, outlook, future_value, .. }) = (self.policy, visit);
        let index = policy.graph().nodes[*node].future?;
        let future = &policy.graph().futures[index];
        outlook.raise(&self.fresh, future, point);
        let mut penalty = outlook.assess(policy, future)?.penalty;
        let (forms, theta) = point.split_at_mut(future.forms);
        let mut theta_slope = vec![0.0; theta.len()];
        // While the LP is unbounded, the cut with θ minimised out is what bounds it.
        if !theta.is_empty() && future_value.is_finite() {
            let risk = policy.model.risk(future.stage);
            if let Some(support) =
                q_factor::support(risk, &outlook.totals, &future.probabilities, theta, &outlook.theta)
            {
                (outlook.theta, outlook.weights) = (support.theta, support.weights);
                (theta_slope, penalty) = (support.theta_slope, support.penalty);
            }
        }
        let (intercept, mut slope) = outlook.plane(policy, &self.fresh, future, forms);
        slope.extend(theta_slope);
        let mut cut = Cut {
            id: self.fresh.next_id(),
            intercept: intercept - penalty,
            slope,
            point: point.clone(),
            basis: Basis::default(),
        };
        let value = cut.value(&cut.point);
        cut.point[future.forms..].iter_mut().zip(&outlook.theta).for_each(|(theta, used)| *theta = *used);
        // A future that rests on its floor still needs one cut, for nodes that are built later and have no floor.
        let first = policy.future_cuts[index].len() == 0;
        if value.is_finite() && (first || value - *future_value > tolerance::USEFUL_CUT * value.abs()) {
            self.fresh.future_cuts.push(index, cut);
        }
        Some(())
    }

    /// Line 14, with the slope from the LP's duals. That stays valid at kinks, and when U depends on the state.
    fn cut_value(
        &mut self,
        node: usize,
        state: Vec<f64>,
        cut: usize,
        basis: Option<&Basis>,
        workspace: &mut Workspace,
    ) {
        if self.solve(node, &state, cut, basis, workspace) == Some(true) {
            let (solver, id) = (&workspace.solver, self.fresh.next_id());
            let basis = solver.basis(&self.policy.stages[node].program);
            let cut = Cut {
                id,
                intercept: solver.plane.intercept,
                slope: Short::from_slice(&solver.plane.slope),
                point: Short::from_slice(&state),
                basis,
            };
            self.fresh.value_cuts.push(node, cut);
        }
    }
}
