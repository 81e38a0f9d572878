//! The rules that a user brings: values for some controls, or cuts from elsewhere. What is left open is chosen for the least cost of
//! the stage, and of the future by those cuts.

use super::ceilings::Future;
use super::diagnose::Diagnosis;
use super::given_cuts::GivenCuts;
use super::planner::{NoPlan, Planner, take_decision};
use super::policy::OuterPolicy;
use super::rule::{Action, DecisionRule, NoDecision, Query};
use super::solver::SubproblemSolver;
use super::tree_program::{Horizon, TreeProgram};
use crate::error::{Error, ErrorKind, Result, figure, list};
use crate::graph::formula::Affine;
use crate::graph::{Node, NoiseTiming, Origin, Row};
use crate::lp::Solver;
use crate::settings::Using;
use crate::tolerance;

/// What is known at a step. The noise has residuals in place of series, and is empty if it comes after the decision.
#[derive(Clone, Copy)]
pub struct Seen<'a> {
    pub step: usize,
    pub state: &'a [f64],
    pub noise: &'a [f64],
}

/// Gives values to some of a step's controls, each by its place among them.
pub type Setter<'a> = Box<dyn Fn(Seen) -> Result<Vec<(usize, f64)>> + Sync + 'a>;

pub struct StageRule<'a> {
    outer: &'a OuterPolicy,
    setter: Option<Setter<'a>>,
    future: Future<'a>,
    planner: Planner<'a>,
}

impl<'a> StageRule<'a> {
    /// Each noise that the policy's graph holds in its states must have a state of its own there.
    pub fn setting(outer: &'a OuterPolicy, setter: Setter<'a>) -> Self {
        Self { outer, setter: Some(setter), future: Future::Nothing, planner: Planner::new(outer) }
    }

    pub fn by_cuts(outer: &'a OuterPolicy, cuts: &'a GivenCuts) -> Self {
        Self { outer, setter: None, future: Future::Given(cuts), planner: Planner::new(outer) }
    }

    fn seen<'q>(&'q self, query: Query<'q>, step: usize) -> Seen<'q> {
        let problem = &self.outer.model.problem;
        let (state, lifted) = query.state.split_at(problem.template(step).states.len());
        let noise = match self.outer.graph().timings[step] {
            NoiseTiming::DecisionHazard(_) => &[],
            _ if query.unseen.is_some() => query.noise,
            NoiseTiming::NodePerOutcome(first) => problem.noise(step).outcome(query.node - first),
            _ => lifted,
        };
        Seen { step, state, noise }
    }

    fn row_name(&self, step: usize, row: &Row) -> String {
        let template = self.outer.model.problem.template(step);
        match row.origin {
            Origin::Constraint(index, _) => format!("`{}`", template.constraints[index].0.name),
            Origin::Bound(index) => format!("the bounds of `{}`", template.controls[index].name),
        }
    }

    /// A value for a control, moved onto a bound or a whole number that it misses only by rounding. The error is a phrase.
    fn admit(&self, node: &Node, name: &str, variable: usize, value: f64) -> Result<f64, String> {
        let ((min, max), slack) =
            (node.bounds[variable], tolerance::GIVEN_DECISION * value.abs().max(node.magnitudes[variable].min(1.0)));
        let sets = |but: String| Err(format!("sets `{name}` to {}, {but}", figure(value)));
        match value {
            _ if value.is_nan() || value.abs() >= crate::limits::MAGNITUDE => sets("which is no finite number".into()),
            _ if value > max + slack => sets(format!("above its `max` of {}", figure(max))),
            _ if value < min - slack => sets(format!("below its `min` of {}", figure(min))),
            _ if !node.integers.contains(&variable) => Ok(value.max(min).min(max)),
            _ if (value - value.round()).abs() <= slack => Ok(value.round() + 0.0),
            _ => sets("which is no whole number".into()),
        }
    }

    /// The first constraint that some variables break, of those in which no open one takes part. Those are NaN.
    fn broken(&self, node: &Node, step: usize, variables: &[f64]) -> Option<String> {
        let is_missed = |excess: f64, size: f64| excess > tolerance::GIVEN_DECISION * size;
        let is_open = |row: &Row| {
            let mut found = false;
            row.body.each_affine(&mut |affine| found |= affine.value(variables).is_nan());
            found
        };
        for row in node.rows.iter().filter(|row| !is_open(row)) {
            let value = row.body.value(variables);
            let excess = if row.equality { value.abs() } else { value };
            if is_missed(excess, row.body.size_at(variables).min(f64::MAX)) {
                return Some(format!("breaks {} by {}", self.row_name(step, row), figure(excess)));
            }
        }
        self.outer.graph().limits_after(node).iter().find_map(|limit| {
            let body: Affine = limit.body.composed(&node.post_decision);
            let (excess, size) = body.value_with_size(variables);
            let name = || Diagnosis(&self.outer.model).show_limit(limit);
            is_missed(excess, size).then(|| format!("can break {}, by up to {}", name(), figure(excess / limit.scale)))
        })
    }

    fn complete(
        &self,
        query: Query,
        node: &Node,
        step: usize,
        fixed: &[(usize, f64)],
        solver: &mut Solver,
    ) -> Result<Vec<f64>, String> {
        let build = |node: &Node| TreeProgram::until(self.outer, node, Horizon::Stage, self.future);
        self.planner.solve(query, fixed, build, solver).map_err(|why| match why {
            NoPlan::TooLarge => {
                "leaves controls open, and the stage has too many outcomes to choose those; use fewer `--samples`"
                    .into()
            }
            NoPlan::Infeasible(rows) => {
                let mut names: Vec<String> = rows.into_iter().map(|row| self.row_name(step, &node.rows[row])).collect();
                names.dedup();
                let limits = self
                    .outer
                    .graph()
                    .limits_after(node)
                    .iter()
                    .map(|limit| Diagnosis(&self.outer.model).show_limit(limit));
                let all = list(names.into_iter().chain(limits));
                format!(
                    "leaves no way to satisfy all of: {}",
                    if all.is_empty() { "the constraints of the stage" } else { &all }
                )
            }
            NoPlan::NoWholeNumbers => "leaves no whole numbers that satisfy the constraints".into(),
            NoPlan::Unbounded => "leaves controls open that can improve the objective without limit".into(),
            NoPlan::Failed => "leaves an LP that could not be solved".into(),
        })
    }

    fn variables(&self, query: Query, node: &Node, solver: &mut Solver) -> Result<Vec<f64>> {
        let Some(step) = node.step else { return Ok(Vec::new()) };
        let (diagnosis, controls) = (Diagnosis(&self.outer.model), &self.outer.model.problem.template(step).controls);
        let fault = |phrase: String| {
            let state = Some(diagnosis.show_state(node, query.state)).filter(|text| !text.is_empty());
            let with = state.map(|state| format!(", with {state}")).unwrap_or_default();
            Error::new(ErrorKind::Infeasible, format!("at {}{with}, the rule {phrase}", diagnosis.label(node)))
        };
        let setter = self.setter.as_ref().filter(|_| !controls.is_empty());
        let (mut variables, mut fixed) = (query.state.to_vec(), Vec::new());
        variables.resize(node.bounds.len(), f64::NAN);
        for (control, value) in setter.map_or(Ok(Vec::new()), |setter| setter(self.seen(query, step)))? {
            let variable = node.states + control;
            variables[variable] = self.admit(node, &controls[control].name, variable, value).map_err(fault)?;
            fixed.push((variable, variables[variable]));
        }
        self.broken(node, step, &variables).map_or(Ok(()), |phrase| Err(fault(phrase)))?;
        if variables.iter().any(|value| value.is_nan()) {
            return self.complete(query, node, step, &fixed, solver).map_err(fault);
        }
        Ok(variables)
    }
}

impl DecisionRule for StageRule<'_> {
    fn name(&self) -> Using {
        Using::Cuts
    }

    fn decide(&self, query: Query, solver: &mut SubproblemSolver, action: &mut Action) -> Result<(), NoDecision> {
        let node = query.unseen.unwrap_or(&self.outer.graph().nodes[query.node]);
        match self.variables(query, node, &mut solver.lp) {
            Ok(variables) => take_decision(node, variables, action),
            Err(_) if solver.lp.signal().is_raised() => return Err(NoDecision::Stopped),
            Err(_) => return Err(NoDecision::DeadEnd),
        }
        if action.cost.is_finite() { Ok(()) } else { Err(NoDecision::DeadEnd) }
    }

    fn explain(&self, query: Query, solver: &mut SubproblemSolver) -> Option<Error> {
        self.variables(query, query.unseen.unwrap_or(&self.outer.graph().nodes[query.node]), &mut solver.lp).err()
    }
}
