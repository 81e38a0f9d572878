//! The policy of the cuts (4.26): minimise the stage's cost plus the highest cut.

use super::build::{CostToGo, Subproblem};
use super::integer;
use super::policy::OuterPolicy;
use super::rule::{Action, DecisionRule, NoDecision, Query};
use super::solver::{Form, Request, SubproblemSolver};
use crate::lp::{Start, Status};
use crate::settings::Using;
use crate::tolerance;

#[derive(Clone, Copy)]
pub struct CutRule<'a>(pub &'a OuterPolicy);

impl CutRule<'_> {
    /// Runs some work on the request for a query.
    pub fn with_request<T>(self, query: Query, work: impl FnOnce(Request) -> T) -> T {
        let Some(node) = query.unseen else { return work(self.0.request(query.node, query.state)) };
        // The a priori bound of the cost-to-go holds only for the noise that it was derived from.
        let cuts = CostToGo::Cuts { method: self.0.subproblems.method, lower_bound: f64::NEG_INFINITY };
        let subproblem = &Subproblem::new(&self.0.model, node, cuts);
        work(Request { node, subproblem, ..self.0.request_from(query.node, query.state, Start::Slacks) })
    }
}

impl DecisionRule for CutRule<'_> {
    fn name(&self) -> Using {
        Using::Cuts
    }

    fn decide(&self, query: Query, solver: &mut SubproblemSolver, action: &mut Action) -> Result<(), NoDecision> {
        self.with_request(query, |request| {
            action.cost = decide_by_lp(self.0, request, solver)?;
            action.cost_to_go = match request.subproblem.cost_to_go {
                Some(_) if solver.lp.is_boxed() => f64::NEG_INFINITY,
                Some(column) => solver.lp.solution[column],
                None => 0.0,
            };
            action.decided_by = Using::Cuts;
            read_action(request, query.wants_details, solver, action);
            Ok(())
        })
    }
}

/// One try at a decision.
#[derive(Clone, Copy)]
struct Attempt<'a> {
    form: Form<'a>,
    /// The share of its terms by which a curved constraint may be missed.
    slack: f64,
}

/// Solves a request's LP for a decision that satisfies the true constraints. Returns its true cost before the outcome.
pub fn decide_by_lp(policy: &OuterPolicy, request: Request, solver: &mut SubproblemSolver) -> Result<f64, NoDecision> {
    let plain = policy.plain_form(request);
    let Some(tightened) = &request.subproblem.tightened else {
        return attempt(policy, request, Attempt { form: plain, slack: 0.0 }, solver)?.ok_or(NoDecision::DeadEnd);
    };
    // A tightened constraint may leave no room where the true one leaves a single point.
    let mut attempts = [
        Attempt { form: Form { program: tightened, ..plain }, slack: 0.0 },
        Attempt { form: Form { program: tightened, tolerance: 0.0 }, slack: 0.0 },
        Attempt { form: Form { tolerance: 0.0, ..plain }, slack: tolerance::CURVED_ROW },
    ];
    if !request.node.integers.is_empty() {
        // The best whole numbers may lie exactly on a curved constraint.
        attempts.rotate_right(1);
    }
    for each in attempts {
        if let Some(cost) = attempt(policy, request, each, solver)? {
            return Ok(cost);
        }
    }
    Err(NoDecision::DeadEnd)
}

/// `None` if another form of the LP may do better.
fn attempt(
    policy: &OuterPolicy,
    mut request: Request,
    attempt: Attempt,
    solver: &mut SubproblemSolver,
) -> Result<Option<f64>, NoDecision> {
    let Request { node, subproblem, .. } = request;
    // A chain of solves goes through the tightened program where there is one, so the plain one cannot join it.
    let breaks_chain = attempt.slack > 0.0;
    if breaks_chain && matches!(request.start, Start::Continue) {
        request.start = Start::Slacks;
    }
    let status = policy.solve_form(request, attempt.form, solver);
    if breaks_chain {
        solver.lp.forget_basis();
    }
    match status {
        Status::Infeasible | Status::Failed => return Ok(None),
        Status::Stopped => return Err(NoDecision::Stopped),
        Status::Boxed if solver.lp.runs_away(&subproblem.program) => return Err(NoDecision::Untrained),
        _ => {}
    }
    if !node.integers.is_empty() {
        let search = integer::decide_in(policy, request, attempt.form, status, solver);
        if search.stopped {
            return Err(NoDecision::Stopped);
        }
        if search.best.is_none() {
            return Ok(None);
        }
    }
    let solution = &solver.lp.solution;
    let mut curved = node.rows.iter().map(|row| &row.body).filter(|body| !body.is_polyhedral());
    if subproblem.tightened.is_some()
        && !curved.all(|body| body.value(solution) <= attempt.slack * body.size_at(solution))
    {
        return Ok(None);
    }
    let cost = node.cost.value(solution);
    if cost.is_finite() { Ok(Some(cost)) } else { Err(NoDecision::DeadEnd) }
}

/// Copies the post-decision state from the solver's latest solution, and the details if they are wanted.
pub(super) fn read_action(request: Request, wants_details: bool, solver: &mut SubproblemSolver, action: &mut Action) {
    action.post_decision.clone_from(&solver.point);
    if !wants_details {
        return;
    }
    let (Request { node, subproblem, .. }, solver) = (request, &mut solver.lp);
    let program = &subproblem.program;
    action.duals = subproblem.rows.iter().map(|&row| solver.dual(program, row)).collect();
    action.slope = (0..node.states).map(|column| solver.reduced_cost(program, column)).collect();
    // Buying and selling the same amount at one price is optimal too, but nobody wants to be told to. The post-decision
    // state stays as it is, so the policy keeps the value that the bounds have found for it.
    let coordinates = subproblem.post_decision.iter().flat_map(|each| &each.terms).map(|term| term.0);
    let fixed = coordinates.chain(subproblem.thetas.clone());
    let plainest = if subproblem.epigraphs.is_empty() { solver.plainest_solution(program, fixed) } else { None };
    action.controls = plainest.as_ref().unwrap_or(&solver.solution)[node.states..node.bounds.len()].to_vec();
}
