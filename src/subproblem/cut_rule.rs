//! The policy of the cuts (4.26): minimise the stage's cost plus the highest cut.

use super::all::also_above;
use super::build::{BlockSum, CostToGo, Subproblem};
use super::integer;
use super::policy::OuterPolicy;
use super::rule::{Action, DecisionRule, NoDecision, Query};
use super::solver::{Form, Request, SubproblemSolver};
use crate::approximation::{Cut, PendingCuts};
use crate::linalg::Short;
use crate::lp::{Basis, Start, Status};
use crate::settings::Using;
use crate::tolerance;

/// The cuts of a check are numbered as those of this pass, which training never reaches.
const CHECKING_PASS: u64 = (1 << 34) - 2;

#[derive(Clone, Copy)]
pub struct CutRule<'a>(pub &'a OuterPolicy);

impl CutRule<'_> {
    /// Runs some work on the request for a query.
    pub fn with_request<T>(self, query: Query, work: impl FnOnce(Request) -> T) -> T {
        let Some(node) = query.unseen else { return work(self.0.request(query.node, query.state)) };
        // The a priori bound of the cost-to-go holds only for the noise that it was derived from.
        let sum = self.0.blocks.as_ref().zip(node.transition).map(|(blocks, transition)| BlockSum {
            lower_bounds: vec![f64::NEG_INFINITY; blocks.blocks.len()],
            remainder: blocks.sums[transition].remainder.clone(),
        });
        let also = also_above(sum.as_ref(), self.0.tuning());
        let cuts = CostToGo::Cuts { method: self.0.subproblems.method, lower_bound: f64::NEG_INFINITY, also };
        let subproblem = &Subproblem::new(&self.0.model, node, cuts);
        work(Request { node, subproblem, ..self.0.request_from(query.node, query.state, Start::Slacks) })
    }

    /// How often a decision is checked. A check makes no cut in θ, and cannot resume an LP that has several forms.
    fn checks(self, Request { node, subproblem, .. }: Request) -> usize {
        let is_plain = subproblem.thetas.is_empty() && subproblem.tightened.is_none();
        if is_plain && self.0.checking_pays(node, subproblem) { self.0.tuning().training.decision_checks } else { 0 }
    }

    /// An LP seeks out the places where the cuts of W are too low, and the cuts of V often know better there. So W is cut at
    /// the decision and the LP goes on, up to `checks` times. Writes the decision that is the best by both kinds of cut.
    fn decide_with_checks(
        self,
        request: Request,
        checks: usize,
        solver: &mut SubproblemSolver,
        action: &mut Action,
    ) -> Result<Best, NoDecision> {
        let (mut pending, mut cost) = (PendingCuts::new(CHECKING_PASS), decide_by_lp(self.0, request, solver)?);
        let (mut best, mut least) = (Best { checks: 0, is_followed: false }, f64::INFINITY);
        for done in 0..=checks {
            let cost_to_go = match request.subproblem.cost_to_go {
                Some(_) if solver.lp.is_boxed() => f64::NEG_INFINITY,
                Some(column) => solver.lp.solution[column],
                None => 0.0,
            };
            let cut = request
                .node
                .transition
                .filter(|_| checks > 0)
                .and_then(|transition| self.cut_at_decision(transition, &mut pending, solver));
            let checked = cut.as_ref().map_or(cost_to_go, |cut| cut.value(&cut.point).max(cost_to_go));
            if done == 0 || cost + checked < least {
                (best, least) = (Best { checks: done, is_followed: false }, cost + checked);
                (action.cost, action.cost_to_go) = (cost, cost_to_go);
                read_action(self.0, request, false, solver, action);
            }
            let is_settled = least - (cost + cost_to_go) <= tolerance::CLOSED_GAP * checked.abs();
            let Some((transition, cut)) = request.node.transition.zip(cut).filter(|_| done < checks && !is_settled)
            else {
                break;
            };
            pending.cost_to_go.push(transition, cut);
            best.is_followed = true;
            cost = match decide_by_lp(self.0, Request { pending: &pending, start: Start::Resume, ..request }, solver) {
                Err(NoDecision::Stopped) => return Err(NoDecision::Stopped),
                Err(_) => break,
                Ok(cost) => cost,
            };
        }
        Ok(best)
    }

    /// The cut of W that the cuts of V give at the solver's decision. `None` while some successor has no value.
    fn cut_at_decision(
        self,
        transition: usize,
        pending: &mut PendingCuts,
        solver: &mut SubproblemSolver,
    ) -> Option<Cut> {
        let (data, point) = (&self.0.graph().transitions[transition], Short::from_slice(&solver.point));
        let mut outcomes = solver.outcome_values.evaluate(self.0, data, &point);
        let cut = outcomes.adjust_probabilities(self.0, data).map(|assessment| {
            let (intercept, slope) = outcomes.aggregate_cut(self.0, pending, data, &point);
            Cut {
                id: pending.next_id(),
                intercept: intercept - assessment.penalty,
                slope,
                point,
                basis: Basis::default(),
            }
        });
        solver.outcome_values.give_back(outcomes);
        cut
    }
}

/// Which of a chain of decisions was the best.
struct Best {
    /// The checks that came before it.
    checks: usize,
    /// Whether the solver has gone on from it.
    is_followed: bool,
}

impl DecisionRule for CutRule<'_> {
    fn name(&self) -> Using {
        Using::Cuts
    }

    fn decide(&self, query: Query, solver: &mut SubproblemSolver, action: &mut Action) -> Result<(), NoDecision> {
        action.decided_by = Using::Cuts;
        self.with_request(query, |request| {
            let best = self.decide_with_checks(request, self.checks(request), solver, action)?;
            if query.wants_details {
                // Reading the details ends a chain of solves, so the chain is run again as far as the best decision.
                if best.is_followed {
                    self.decide_with_checks(request, best.checks, solver, action)?;
                }
                read_action(self.0, request, true, solver, action);
            }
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
pub(super) fn read_action(
    policy: &OuterPolicy,
    request: Request,
    wants_details: bool,
    solver: &mut SubproblemSolver,
    action: &mut Action,
) {
    action.post_decision.clone_from(&solver.point);
    if !wants_details {
        return;
    }
    let (Request { node, subproblem, .. }, solver) = (request, &mut solver.lp);
    let program = &subproblem.program;
    action.duals = subproblem.rows.iter().map(|&row| solver.dual(program, row)).collect();
    action.slope = (0..node.states).map(|column| solver.reduced_cost(program, column)).collect();
    action.limit_values = super::limit_values::read(request, policy.graph().limits_after(node), solver);
    // Buying and selling the same amount at one price is optimal too, but nobody wants to be told to. The post-decision
    // state stays as it is, so the policy keeps the value that the bounds have found for it.
    let coordinates = subproblem.post_decision.iter().flat_map(|each| &each.terms).map(|term| term.0);
    let fixed = coordinates.chain(subproblem.thetas.clone()).chain(subproblem.block_costs.clone());
    let plainest = if subproblem.epigraphs.is_empty() { solver.plainest_solution(program, fixed) } else { None };
    action.controls = plainest.as_ref().unwrap_or(&solver.solution)[node.states..node.bounds.len()].to_vec();
}
