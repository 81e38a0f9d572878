//! The policy's decision in a given situation, in the user's names.

use crate::error::{Error, ErrorKind, Result, refuse, require, suggestion};
use crate::graph::node::for_unseen_noise;
use crate::graph::{NoiseTiming, Origin};
use crate::limits;
use crate::lp::Status;
use crate::subproblem::{OuterPolicy, Request, Subproblem, SubproblemSolver};

/// Where the process stands when a decision is due. Give it to [`Policy::decide`].
///
/// ```
/// let today = riskbound::Situation::at_stage(7).regime("dry").state("water", 120.0);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[doc(alias = "incoming_state")]
pub struct Situation {
    stage: usize,
    regime: Option<String>,
    values: Vec<(String, f64)>,
}

impl Situation {
    /// A stage, counted from 1. In a model with a cycle, it may be past the last.
    pub fn at_stage(stage: usize) -> Self {
        Self { stage, regime: None, values: Vec::new() }
    }

    /// The regime or node, where the stage has several.
    pub fn regime(self, name: impl Into<String>) -> Self {
        Self { regime: Some(name.into()), ..self }
    }

    /// The value of a state, or of a noise that is seen before the decision. At stage 1, states default to the
    /// model's initial values.
    pub fn state(mut self, name: impl Into<String>, value: f64) -> Self {
        self.values.push((name.into(), value));
        self
    }
}

/// What to do, and what it is worth. Values are in the model's sense, and in the money of the stage asked for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decision {
    /// Each control's value.
    pub controls: Vec<(String, f64)>,
    /// The cuts' estimate of the risk-adjusted objective from here on.
    pub value: f64,
    /// The change in the value for one more unit of each state.
    pub marginal_values: Vec<(String, f64)>,
    /// The change in the value when each constraint's right-hand side rises by one.
    pub prices: Vec<(String, f64)>,
}

impl Decision {
    /// A control's value, by name.
    pub fn control(&self, name: &str) -> Option<f64> {
        self.controls.iter().find(|control| control.0 == name).map(|control| control.1)
    }

    /// The dual value of each constraint. This is the usual name for [`Self::prices`].
    pub fn duals(&self) -> &[(String, f64)] {
        &self.prices
    }

    /// A state's marginal value, by name.
    pub fn marginal_value(&self, name: &str) -> Option<f64> {
        self.marginal_values.iter().find(|state| state.0 == name).map(|state| state.1)
    }
}

/// A decision without its names.
#[derive(Clone, Debug, Default)]
pub(super) struct Choice {
    pub controls: Vec<f64>,
    pub value: f64,
    pub marginal_values: Vec<f64>,
    pub prices: Vec<f64>,
}

impl OuterPolicy {
    /// The decision in a situation.
    pub fn decide(&self, situation: &Situation) -> Result<Decision> {
        let problem = &self.model.problem;
        let step = self.find_step(situation)?;
        let (template, noise) = (problem.template(step), problem.noise(step));
        let seen: &[String] = if template.observed { &template.noises } else { &[] };
        for (index, (name, value)) in situation.values.iter().enumerate() {
            let known = || template.states.iter().chain(seen);
            require!(
                known().any(|other| other == name),
                "there is no state `{name}` at this stage{}",
                suggestion(name, known())
            );
            require!(value.abs() < limits::MAGNITUDE, "`{name}` must be a finite number, not {value}");
            require!(situation.values[..index].iter().all(|earlier| earlier.0 != *name), "`{name}` is given twice");
        }
        let given = |name: &String, default: Option<f64>| {
            let value = situation.values.iter().find(|value| value.0 == *name).map(|value| value.1);
            value
                .or(default)
                .ok_or_else(|| Error::input(format!("`{name}` needs a value at {}", problem.steps[step].label())))
        };
        let initial = |name: &String| {
            let index = problem.initial_names.iter().position(|other| other == name)?;
            (situation.stage == 1 && problem.initial.len() == 1).then(|| problem.initial.values[index])
        };
        let state = template.states.iter().map(|name| given(name, initial(name))).collect::<Result<Vec<_>>>()?;
        let values = seen.iter().enumerate().map(|(k, name)| given(name, (noise.len() == 1).then(|| noise.values[k])));
        let values = values.collect::<Result<Vec<_>>>()?;
        let choice = self.with_solver(|solver| self.choose(step, &state, &values, None, solver))?;
        let mut prices: Vec<(String, f64)> =
            template.constraints.iter().map(|c| c.0.name.clone()).zip(choice.prices).collect();
        // The two sides of a range are one constraint to the user.
        prices.dedup_by(|later, earlier| (later.0 == earlier.0).then(|| earlier.1 += later.1).is_some());
        Ok(Decision {
            controls: template.controls.iter().map(|control| control.name.clone()).zip(choice.controls).collect(),
            value: choice.value,
            marginal_values: template.states.iter().cloned().zip(choice.marginal_values).collect(),
            prices,
        })
    }

    fn find_step(&self, situation: &Situation) -> Result<usize> {
        let (problem, stage) = (&self.model.problem, situation.stage);
        let last = if self.graph().cyclic { limits::STAGES } else { self.model.stages() };
        require!((1..=last).contains(&stage), "the stage must be from 1 to {last}, not {stage}");
        let mut steps: Vec<usize> = problem.start.targets.iter().map(|target| target.0).collect();
        for _ in 1..stage {
            steps = steps.iter().flat_map(|&step| &problem.steps[step].edges.targets).map(|target| target.0).collect();
            steps.sort_unstable();
            steps.dedup();
        }
        let names = || steps.iter().map(|&step| problem.steps[step].name.as_str());
        match (&situation.regime, &steps[..]) {
            (None, [only]) => Ok(*only),
            (None, _) => refuse!(
                "stage {stage} has several regimes or nodes, so name one of {}",
                crate::error::list(names().map(|n| format!("`{n}`")))
            ),
            (Some(name), _) => match names().position(|other| other == name) {
                Some(index) => Ok(steps[index]),
                None => refuse!(
                    "stage {stage} has no regime or node `{name}`{}",
                    suggestion(name, names().filter(|n| !n.is_empty()))
                ),
            },
        }
    }

    /// Decides at a step. `noise` matters only if it is seen first, and `outcome` is its index if it is one of the
    /// step's own outcomes.
    pub(super) fn choose(
        &self,
        step: usize,
        state: &[f64],
        noise: &[f64],
        outcome: Option<usize>,
        solver: &mut SubproblemSolver,
    ) -> Result<Choice> {
        let problem = &self.model.problem;
        let mut point = state.to_vec();
        let unseen;
        let request = match &self.graph().timings[step] {
            NoiseTiming::Unreachable => {
                refuse!("{} cannot be reached, so it was not trained", problem.steps[step].label())
            }
            NoiseTiming::DecisionHazard(node) => self.request(*node, &point),
            NoiseTiming::AugmentedState(node, lift) => {
                lift.apply(&mut point, noise);
                self.request(*node, &point)
            }
            NoiseTiming::NodePerOutcome(first) => {
                match outcome.or_else(|| problem.noise(step).iter().position(|own| own.1 == noise)) {
                    Some(index) => self.request(first + index, &point),
                    None => {
                        let node = for_unseen_noise(problem, step, noise, &self.graph().nodes[*first])?;
                        let unbounded = vec![f64::NEG_INFINITY; self.graph().transitions.len()];
                        unseen = (Subproblem::new(&self.model, &node, self.settings.method, &unbounded), node);
                        Request { node: &unseen.1, subproblem: &unseen.0, basis: None, ..self.request(*first, &point) }
                    }
                }
            }
        };
        let Request { node, subproblem, .. } = request;
        if self.act(request, solver).is_none() {
            return Err(match self.solve_outer(request, solver) {
                Status::Infeasible => {
                    let conflict = self.feasibility_cut(request, solver, 0, Vec::new).conflict;
                    let situation = format!("{} with {}", self.label(node), self.show_state(node, &point));
                    Error::new(
                        ErrorKind::Infeasible,
                        format!("there is no feasible decision at {situation}: {conflict}"),
                    )
                }
                _ => self.numerical(node, &point, "the stage LP could not be solved"),
            });
        }
        let (solver, sign) = (&solver.lp, problem.sign());
        let mut prices = vec![0.0; problem.template(step).constraints.len()];
        for (row, &index) in node.rows.iter().zip(&subproblem.rows) {
            if let Origin::Constraint(constraint, side) = row.origin {
                prices[constraint] = sign * side * solver.dual(&subproblem.program, index) + 0.0;
            }
        }
        Ok(Choice {
            controls: solver.solution[node.states..node.bounds.len()].iter().map(|value| value + 0.0).collect(),
            value: sign
                * (node.cost.value(&solver.solution)
                    + subproblem.cost_to_go.map_or(0.0, |column| solver.solution[column]))
                + 0.0,
            marginal_values: (0..state.len())
                .map(|column| sign * solver.reduced_cost(&subproblem.program, column) + 0.0)
                .collect(),
            prices,
        })
    }
}
