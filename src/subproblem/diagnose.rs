//! Explains in the user's names why a node's LP has no solution, and turns the proof into a feasibility cut.

use super::linearized::LimitPlace;
use super::outer::limit_tag;
use super::policy::OuterPolicy;
use super::solver::{Request, SubproblemSolver};
use crate::approximation::FeasibilityCut;
use crate::error::{Error, ErrorKind, figure, list};
use crate::graph::{Node, NoiseTiming, Origin, StateLimit};
use crate::linalg::largest;
use crate::lp::Tag;
use crate::model::Model;
use crate::tolerance;

/// Says in a model's own names where a solve stood, and what went wrong there.
#[derive(Clone, Copy)]
pub struct Diagnosis<'a>(pub &'a Model);

impl Diagnosis<'_> {
    pub fn label(&self, node: &Node) -> String {
        node.step.map_or_else(|| "the start".into(), |step| self.0.problem.steps[step].label())
    }

    /// A node's states as `name = value`. A state that holds noise is named as the sum that it is.
    pub fn show_state(&self, node: &Node, state: &[f64]) -> String {
        let Some(step) = node.step else { return String::new() };
        let template = self.0.problem.template(step);
        let mut names = template.states.clone();
        names.resize(state.len(), String::new());
        if let NoiseTiming::AugmentedState(_, lift) = &self.0.graph.timings[step] {
            for (noise, (index, factor)) in
                template.noises.iter().zip(&lift.targets).filter_map(|(n, t)| Some((n, (*t)?)))
            {
                let sign = if factor < 0.0 { " - " } else { " + " };
                let factor = if factor.abs() == 1.0 { String::new() } else { format!("{} * ", figure(factor.abs())) };
                if let Some(name) = names.get_mut(index) {
                    *name = if name.is_empty() { noise.clone() } else { format!("{name}{sign}{factor}{noise}") };
                }
            }
        }
        list(names.iter().zip(state).map(|(name, value)| format!("{name} = {}", figure(*value))))
    }

    /// A limit's name, and the step whose state it limits.
    pub fn show_limit(&self, limit: &StateLimit) -> String {
        let problem = &self.0.problem;
        let name = &problem.template(limit.step).constraints[limit.constraint].0.name;
        format!("`{name}` at {}", problem.steps[limit.step].label())
    }

    /// The noise values behind an outcome of a node, as `name = value`.
    pub fn show_outcome(&self, node: usize, outcome: usize) -> Vec<String> {
        let problem = &self.0.problem;
        let step = self.0.graph.nodes[node].step;
        let blind = step.filter(|&step| !problem.template(step).observed);
        let moves =
            if step.is_none() { problem.initial.len() } else { blind.map_or(1, |step| problem.noise(step).len()) };
        let show = |step: usize, index: usize| {
            let values = problem.template(step).noises.iter().zip(problem.noise(step).outcome(index));
            let values = list(values.map(|(name, value)| format!("{name} = {}", figure(*value))));
            (problem.noise(step).len() > 1).then(|| format!("{values} at {}", problem.steps[step].label()))
        };
        // Outcomes run over the edges, then the node's own noise, then the noise that the next step sees first.
        let mut rest = outcome;
        for &(next, _) in &step.map_or(&problem.start, |step| &problem.steps[step].edges).targets {
            let seen = if problem.template(next).observed { problem.noise(next).len() } else { 1 };
            if rest < moves * seen {
                let own = blind.and_then(|step| show(step, rest / seen));
                return own.into_iter().chain((seen > 1).then(|| show(next, rest % seen)).flatten()).collect();
            }
            rest -= moves * seen;
        }
        Vec::new()
    }

    pub fn infeasible(&self, feasibility_cut: &FeasibilityCut) -> Error {
        let mut message = format!("the model is infeasible: {}", feasibility_cut.conflict);
        if !feasibility_cut.carriers.is_empty() {
            message +=
                &format!(". Earlier decisions cannot prevent this, because of {}", feasibility_cut.carriers.join("; "));
        }
        Error::new(ErrorKind::Infeasible, message).at(&self.0.problem.source)
    }

    /// The error for a solve that ended on the artificial box. `None` if no control runs away.
    pub fn unbounded(&self, request: Request, solver: &SubproblemSolver) -> Option<Error> {
        let Request { node, subproblem, .. } = request;
        let controls = &self.0.problem.template(node.step?).controls;
        let unbounded_columns = solver.lp.unbounded_columns(&subproblem.program).filter_map(|column| {
            let direction = if solver.lp.solution[column] > 0.0 { "rises" } else { "falls" };
            Some(format!("`{}` {direction}", controls.get(column - node.states)?.name))
        });
        let (names, label) = (list(unbounded_columns), self.label(node));
        let message = format!(
            "the model is unbounded: at {label}, the objective improves without limit as {names}; add a bound or a cost"
        );
        (!names.is_empty()).then(|| Error::new(ErrorKind::Unbounded, message).at(&self.0.problem.source))
    }

    pub fn numerical(&self, node: &Node, state: &[f64], cause: &str) -> Error {
        let message = format!("at {}, with {}: {cause}", self.label(node), self.show_state(node, state));
        Error::new(ErrorKind::Numerical, message).at(&self.0.problem.source)
    }
}

/// The feasibility cut from a solve that ended infeasible, with no id yet. `path` describes the outcomes that led there.
pub fn feasibility_cut(
    policy: &OuterPolicy,
    request: Request,
    solver: &SubproblemSolver,
    path: impl FnOnce() -> Vec<String>,
) -> FeasibilityCut {
    let Request { node, subproblem, state, pending, .. } = request;
    let diagnosis = Diagnosis(&policy.model);
    let (rows, columns, tags) = solver.lp.conflict(&subproblem.program);
    let mut names = Vec::new();
    if let Some(template) = node.step.map(|step| policy.model.problem.template(step)) {
        let involved = node.rows.iter().zip(&subproblem.rows).filter(|row| rows.contains(row.1));
        names.extend(involved.map(|(row, _)| match row.origin {
            Origin::Constraint(index, _) => format!("`{}`", template.constraints[index].0.name),
            Origin::Bound(index) => format!("the bounds of `{}`", template.controls[index].name),
        }));
        let is_limit =
            |&&(column, is_upper): &&(usize, bool)| subproblem.limits.contains(&LimitPlace::Bound(column, is_upper));
        let controls = columns
            .iter()
            .filter(|each| !is_limit(each))
            .filter_map(|each| template.controls.get(each.0 - node.states));
        names.extend(controls.map(|control| format!("the bounds of `{}`", control.name)));
    }
    let limits = policy.graph().limits_after(node).iter();
    for (index, (limit, place)) in limits.zip(&subproblem.limits).enumerate() {
        let involved = match *place {
            LimitPlace::Bound(column, is_upper) => columns.contains(&(column, is_upper)),
            LimitPlace::Row(row) => rows.contains(&row),
            LimitPlace::Idle => false,
            LimitPlace::Lazy => tags.contains(&limit_tag(index)),
        };
        names.extend(involved.then(|| diagnosis.show_limit(limit)));
    }
    names.dedup();
    if names.is_empty() && !subproblem.epigraphs.is_empty() {
        names.push("the domain of `log`, a root or a reciprocal".into());
    }
    let next_nodes = node.transition.iter().flat_map(|&transition| policy.graph().transitions[transition].next_nodes());
    let cause = next_nodes
        .flat_map(|next| policy.feasibility_cuts_at(next, pending))
        .find(|b| tags.contains(&Tag::Carried(b.id)));
    let (conflict, carriers) = match cause {
        Some(cause) => {
            let own = (!names.is_empty()).then(|| format!("{} at {}", list(names), diagnosis.label(node)));
            (cause.conflict.clone(), own.into_iter().chain(cause.carriers.iter().take(4).cloned()).collect())
        }
        None => {
            let state =
                if state.is_empty() { String::new() } else { format!(", with {}", diagnosis.show_state(node, state)) };
            let path = path();
            let recent = path[path.len().saturating_sub(8)..].join("; ");
            let after = if path.is_empty() {
                recent
            } else {
                format!(" (after {}{recent})", if path.len() > 8 { "...; " } else { "" })
            };
            let what = if node.step.is_some() { "no control satisfies all of" } else { "the initial state breaks" };
            (format!("at {}{state}{after}, {what}: {}", diagnosis.label(node), list(names)), Vec::new())
        }
    };
    // A common scale lets parallel cuts be recognised.
    let plane = solver.lp.plane();
    let size = largest(plane.slope.iter().zip(&node.magnitudes).map(|(a, size)| (a * size).abs()));
    let size = if size > 0.0 { size } else { plane.intercept };
    // The policy goes past an edge by as much as its cut is lowered. Where the edge runs through zero and the policy heads there,
    // each new cut would only leave a smaller gap of the same kind. So one that is made next to zero is not lowered.
    let is_at_zero = plane.intercept == -plane.allowance && plane.allowance <= tolerance::IDLE_ALLOWANCE * size;
    FeasibilityCut {
        id: 0,
        intercept: if is_at_zero { 0.0 } else { plane.intercept / size },
        slope: plane.slope.iter().map(|a| a / size).collect(),
        conflict,
        carriers,
    }
}
