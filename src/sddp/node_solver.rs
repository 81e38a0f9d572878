//! How training solves the LP of one node, and what it makes of every ending.

use crate::approximation::PendingCuts;
use crate::control::RunControl;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::ROOT;
use crate::linalg::largest;
use crate::lp::{Basis, Search, Start, Status, WIDEST_BOX};
use crate::subproblem::{Diagnosis, OuterPolicy, Request, Subproblem, SubproblemSolver, feasibility_cut, integer};
use serde::{Deserialize, Serialize};

/// A decision that runs away while the next state stays within this many magnitudes is not for more cuts to stop.
const NEAR: f64 = 1e5;

/// The basis that a solve starts from, if there is one.
#[derive(Clone, Copy)]
pub enum Warm<'a> {
    Basis(&'a Basis),
    /// That of the node's pooled cut with this index.
    Cut(usize),
    /// Any that this pass has at hand.
    Any,
}

/// Which LP of a node to solve. The whole one also steps in where the presolved one has no optimum.
#[derive(Clone, Copy, PartialEq)]
pub enum LpChoice {
    Presolved,
    Whole,
}

/// How a solve ended.
#[derive(Clone, Copy)]
pub enum Solved<'a> {
    /// With an optimum, whose duals give a cut.
    Optimal(UsedLp<'a>),
    /// With a decision, but no cut. The artificial box may have held it back.
    Feasible(UsedLp<'a>),
    /// With a feasibility cut, an error or a stop, which the solver has recorded.
    Nothing,
}

#[derive(Clone, Copy)]
pub struct UsedLp<'a> {
    pub subproblem: &'a Subproblem,
    /// Whether stored bases and shared cuts belong to it. They do not if the whole LP stood in for a presolved one.
    pub is_for_training: bool,
}

impl UsedLp<'_> {
    /// The basis of the solve that has just ended, if it can be stored.
    pub fn basis(self, solver: &SubproblemSolver) -> Option<Basis> {
        self.is_for_training.then(|| solver.lp.basis(&self.subproblem.program))
    }
}

/// What a pass brings back.
#[derive(Serialize, Deserialize)]
pub struct PassResult {
    pub cuts: PendingCuts,
    /// The first stage at which the objective seemed to run away.
    pub runaway: Option<Error>,
    /// A state with no decision in whole numbers, which no cut can exclude.
    pub dead_end: Option<Error>,
    /// The present value of what its cuts were lowered by, to allow for rounding.
    pub allowance: f64,
    /// Whether it was told to stop before its end.
    pub stopped: bool,
}

/// Solves LPs with the pooled cuts and those of one pass.
pub struct NodeSolver<'a> {
    pub policy: &'a OuterPolicy,
    pub pending: PendingCuts,
    /// The nodes and outcomes that have led here, for messages.
    pub path: Vec<(usize, usize)>,
    control: RunControl<'a>,
    widest: f64,
    runaway: Option<Error>,
    dead_end: Option<Error>,
    error: Option<Error>,
    stopped: bool,
}

impl<'a> NodeSolver<'a> {
    pub fn new(policy: &'a OuterPolicy, pass: u64, control: RunControl<'a>) -> Self {
        let tuning = &policy.tuning().training;
        Self {
            policy,
            pending: PendingCuts::new(pass),
            path: Vec::new(),
            control,
            // Early cuts leave LPs unbounded. A box that widens slowly keeps the first trial points at a sensible size.
            widest: (tuning.first_box * tuning.box_growth.powf(pass as f64)).min(WIDEST_BOX),
            runaway: None,
            dead_end: None,
            error: None,
            stopped: false,
        }
    }

    /// Whether it has met neither an error nor a stop.
    pub fn goes_on(&self) -> bool {
        self.error.is_none() && !self.stopped
    }

    pub fn finish(self, allowance: f64) -> Result<PassResult> {
        let Self { pending: cuts, runaway, dead_end, stopped, .. } = self;
        self.error.map_or(Ok(PassResult { cuts, runaway, dead_end, allowance, stopped }), Err)
    }

    pub fn fail(&mut self, node: usize, state: &[f64], cause: &str) {
        self.error = Some(Diagnosis(&self.policy.model).numerical(&self.policy.graph().nodes[node], state, cause));
    }

    /// A request for a node's whole LP, with the cuts of this pass.
    pub fn request<'r>(&'r self, node: usize, state: &'r [f64], start: Start<'r>) -> Request<'r> {
        Request { pending: &self.pending, ..self.policy.request_from(node, state, start) }
    }

    fn basis_for<'r>(&'r self, node: usize, warm: Warm<'r>) -> Option<&'r Basis> {
        let (policy, cuts) = (self.policy, &self.pending.value_function);
        let given = match warm {
            Warm::Basis(basis) => Some(basis),
            _ if policy.blocks.is_some() => return None,
            Warm::Cut(cut) => policy.cuts.value_function[node].bases.get(cut),
            Warm::Any => None,
        };
        // A node with no cut yet starts from the last node that was cut, if the two differ only in their outcome.
        let of_sibling = || {
            let (other, cut) = cuts.cuts.last()?;
            let program = &policy.subproblems.for_training(*other).program;
            let fits = policy.graph().nodes[*other].step == policy.graph().nodes[node].step
                && program.has_shape_of(&policy.subproblems.for_training(node).program)
                && cut.basis.is_portable(program);
            fits.then_some(&cut.basis)
        };
        given.or_else(|| cuts.of(node).next().map(|(_, cut)| &cut.basis)).or_else(of_sibling)
    }

    /// Solves a node's LP, and deals with every ending but a solution.
    pub fn solve(
        &mut self,
        node: usize,
        state: &[f64],
        warm: Warm,
        lp: LpChoice,
        solver: &mut SubproblemSolver,
    ) -> Solved<'a> {
        self.stopped = self.stopped || !self.control.goes_on();
        if self.stopped {
            return Solved::Nothing;
        }
        let (policy, subproblems) = (self.policy, &*self.policy.subproblems);
        let start = self.basis_for(node, warm).map_or(Start::Slacks, Start::From);
        let widest = if policy.graph().nodes[node].post_decision.is_empty() { WIDEST_BOX } else { self.widest };
        let request = Request { widest, ..self.request(node, state, start) };
        let is_presolved = request.presolved.is_some();
        if is_presolved
            && lp == LpChoice::Presolved
            && policy.solve_outer(request.for_training(), solver) == Status::Optimal
        {
            return Solved::Optimal(UsedLp { subproblem: subproblems.for_training(node), is_for_training: true });
        }
        // Only the whole LP can say in the user's names what is wrong.
        let used = UsedLp { subproblem: subproblems.whole(node), is_for_training: !is_presolved };
        let diagnosis = Diagnosis(&policy.model);
        match policy.solve_outer(request, solver) {
            Status::Optimal => return Solved::Optimal(used),
            Status::Feasible => return Solved::Feasible(used),
            Status::Boxed => {
                match diagnosis.unbounded(request, solver) {
                    Some(error) if is_past_help(request, solver) => self.error = Some(error),
                    Some(error) => self.runaway = self.runaway.take().or(Some(error)),
                    None => {}
                }
                if self.error.is_none() {
                    return Solved::Feasible(used);
                }
            }
            Status::Infeasible => {
                let path =
                    || self.path.iter().flat_map(|&(node, outcome)| diagnosis.show_outcome(node, outcome)).collect();
                let mut cut = feasibility_cut(policy, request, solver, path);
                cut.id = self.pending.next_id();
                if node == ROOT {
                    self.error = Some(diagnosis.infeasible(&cut));
                }
                self.pending.feasibility_cuts.push((node, cut));
            }
            Status::Failed => {
                self.fail(
                    node,
                    state,
                    "the stage LP could not be solved; `riskbound check` may show a problem with the units",
                );
            }
            Status::Stopped => self.stopped = true,
        }
        Solved::Nothing
    }

    /// Goes on with the LP that training has just solved, after it has gained cuts. Returns whether that ends at an optimum.
    pub fn resume(&self, node: usize, state: &[f64], solver: &mut SubproblemSolver) -> bool {
        let request = Request { widest: self.widest, ..self.request(node, state, Start::Resume).for_training() };
        self.policy.solve_outer(request, solver) == Status::Optimal
    }

    /// Deals with a search for whole numbers that has run out of time, or found none.
    pub fn end_search(&mut self, node: usize, state: &[f64], search: &Search) {
        if search.stopped {
            self.stopped = true;
            return;
        }
        let id = self.pending.next_id();
        match integer::dead_end(self.policy, self.request(node, state, Start::Slacks), search, id) {
            Ok(cut) => self.pending.feasibility_cuts.push((node, cut)),
            // Only a decision can steer clear of it, so one of the first stage's own ends the run.
            Err(error) if error.kind() == ErrorKind::Infeasible && !self.comes_first(node) => {
                self.dead_end = Some(error)
            }
            Err(error) => self.error = Some(error),
        }
    }

    fn comes_first(&self, node: usize) -> bool {
        let graph = self.policy.graph();
        !graph.cyclic && graph.transition(ROOT).is_some_and(|start| start.next_nodes().any(|first| first == node))
    }
}

/// Whether more cuts cannot stop a decision that runs away. They can only if it moves the next state.
fn is_past_help(request: Request, solver: &SubproblemSolver) -> bool {
    let variables = request.node.post_decision.iter().flat_map(|coordinate| &coordinate.terms).map(|term| term.0);
    let moved = largest(variables.map(|k| solver.lp.solution[k].abs() / request.node.magnitudes[k]));
    request.widest >= WIDEST_BOX && moved < NEAR
}
