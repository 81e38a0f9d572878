//! How a pass solves the LP of one node, and what it makes of every ending.

use super::Pass;
use crate::graph::ROOT;
use crate::linalg::largest;
use crate::lp::{Basis, Start, Status, WIDEST_BOX};
use crate::subproblem::{Request, SubproblemSolver};

/// A decision that runs away while the next state stays within this many magnitudes is not for more cuts to stop.
const NEAR: f64 = 1e5;
/// How often a forward decision is checked against the cuts of V. With 12 and with 40 reservoirs, four rounds
/// cost more time than they saved.
const REFINEMENTS: usize = 2;
/// That check scans the cuts at every outcome. It pays where the LP has at least this many rows, and one for each outcome.
const ROWS_TO_REFINE: usize = 32;

impl Pass<'_> {
    /// Solves a node's LP, and deals with every ending but a solution. Returns whether its duals give a cut.
    pub(super) fn solve(
        &mut self,
        node: usize,
        state: &[f64],
        cut: usize,
        basis: Option<&Basis>,
        solver: &mut SubproblemSolver,
    ) -> Option<bool> {
        self.solve_either(node, state, (cut, basis), true, solver)
    }

    /// [`Self::solve`], which goes straight to the whole LP unless `may_presolve`.
    fn solve_either(
        &mut self,
        node: usize,
        state: &[f64],
        (cut, basis): (usize, Option<&Basis>),
        may_presolve: bool,
        solver: &mut SubproblemSolver,
    ) -> Option<bool> {
        let policy = self.policy;
        self.stopped = self.stopped || !(self.go_on)();
        if self.stopped {
            return None;
        }
        let pooled = policy.request_from(node, state, cut);
        let own = || self.pending.value_function.of(node).next().map(|(_, cut)| &cut.basis);
        let widest = if pooled.node.post_decision.is_empty() { WIDEST_BOX } else { self.widest };
        // A node with no cut yet starts from the last node that was cut, if the two differ only in their outcome.
        let sibling = || {
            let (other, cut) = self.pending.value_function.cuts.last()?;
            let (program, alike) = (
                &policy.subproblems[*other].for_training().program,
                policy.graph().nodes[*other].step == pooled.node.step,
            );
            (alike && program.has_shape_of(&pooled.subproblem.for_training().program) && cut.basis.is_portable(program))
                .then_some(&cut.basis)
        };
        let start = match (basis, pooled.start) {
            (None, Start::From(basis)) | (Some(basis), _) => Start::From(basis),
            _ => own().or_else(sibling).map_or(Start::Slacks, Start::From),
        };
        let request = Request { pending: &self.pending, start, widest, ..pooled };
        self.solved = policy.subproblems[node].for_training();
        if may_presolve
            && self.solved.is_presolved
            && policy.solve_outer(Request { subproblem: self.solved, ..request }, solver) == Status::Optimal
        {
            return Some(true);
        }
        // Only the whole LP can say in the user's names what is wrong.
        self.solved = &policy.subproblems[node];
        match policy.solve_outer(request, solver) {
            Status::Optimal => return Some(true),
            Status::Feasible => return Some(false),
            Status::Boxed => {
                let error = policy.unbounded(request, solver);
                // More cuts can only help if the runaway moves the next state.
                let post_decision =
                    request.node.post_decision.iter().flat_map(|coordinate| &coordinate.terms).map(|term| term.0);
                let moved = largest(post_decision.map(|k| solver.lp.solution[k].abs() / request.node.magnitudes[k]));
                let certain = request.widest >= WIDEST_BOX && moved < NEAR;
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
                let mut feasibility_cut = policy.feasibility_cut(request, solver, 0, path);
                feasibility_cut.id = self.pending.next_id();
                if node == ROOT {
                    self.error = Some(policy.infeasible(&feasibility_cut));
                }
                self.pending.feasibility_cuts.push((node, feasibility_cut));
            }
            Status::Failed => {
                let cause = "the stage LP could not be solved; `riskbound check` may show a problem with the units";
                self.error = Some(policy.numerical(request.node, state, cause));
            }
        }
        None
    }

    /// [`Self::solve`] for a decision that the path will follow.
    ///
    /// An LP seeks out the places where the cuts of W are too low. The cuts of V often know better there, and asking them
    /// takes no LP. So W is cut at the decision, and the LP goes on from where it was.
    pub(super) fn solve_and_refine(
        &mut self,
        node: usize,
        state: &[f64],
        cut: usize,
        solver: &mut SubproblemSolver,
    ) -> Option<bool> {
        // The policy decides by the whole LP, which may break a tie otherwise than the presolved one. The cuts could stay too
        // low there for ever, so some passes decide exactly as the policy does.
        let (policy, is_optimal) = (self.policy, self.solve_either(node, state, (cut, None), !self.surveys, solver)?);
        let (graph, subproblem) = (policy.graph(), self.solved);
        let Some((transition, top)) = graph.nodes[node].transition.zip(subproblem.cost_to_go) else {
            return Some(is_optimal);
        };
        let data = &graph.transitions[transition];
        let pays = subproblem.program.row_count() + data.dimension >= ROWS_TO_REFINE.max(data.len());
        if !is_optimal
            || !pays
            || !self.solved_training_lp()
            || graph.has_integers
            || policy.cuts.cost_to_go[transition].len() == 0
        {
            return Some(is_optimal);
        }
        for _ in 0..REFINEMENTS {
            let (point, before) = (solver.point.clone(), self.pending.cost_to_go.cuts.len());
            self.cut_cost_to_go_at(transition, &point, solver.lp.solution[top], solver);
            if self.pending.cost_to_go.cuts.len() == before {
                break;
            }
            let request = Request {
                subproblem,
                pending: &self.pending,
                start: Start::Resume,
                widest: self.widest,
                ..policy.request_from(node, state, cut)
            };
            if policy.solve_outer(request, solver) != Status::Optimal {
                return self.solve(node, state, cut, None, solver);
            }
        }
        Some(true)
    }

    /// Whether the latest solve was of the LP that stored bases and shared cuts belong to. It was not if the whole LP
    /// stood in for a presolved one.
    pub(super) fn solved_training_lp(&self) -> bool {
        self.solved.presolved.is_none()
    }

    /// The basis of the latest solve, if it can be stored.
    pub(super) fn basis(&self, solver: &SubproblemSolver) -> Option<Basis> {
        self.solved_training_lp().then(|| solver.lp.basis(&self.solved.program))
    }
}
