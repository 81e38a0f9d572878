//! Fits a list of cuts to the stages, regimes and states of a model, so that a policy can decide by them.

use super::cut_list::{CutList, ListedCut};
use crate::error::{Result, list, refuse, require, suggestion};
use crate::linalg::MaxAffine;
use crate::model::Model;
use crate::problem::NodeSpec;
use crate::subproblem::{Envelope, GivenCuts};
use std::collections::BTreeMap;
use std::sync::Arc;

impl CutList {
    /// Some cuts in a list of states, times a factor.
    fn envelope(&self, cuts: &[&ListedCut], states: &[&str], factor: f64) -> Result<Arc<Envelope>> {
        let places: Vec<Option<usize>> =
            self.states.iter().map(|name| states.iter().position(|own| own == name)).collect();
        let mut blocks = BTreeMap::from([("", MaxAffine::new(states.len()))]);
        for cut in cuts {
            let mut slope = vec![0.0; states.len()];
            for &(state, a) in cut.slopes.iter().filter(|own| own.1 != 0.0) {
                let name = &self.states[state];
                let Some(place) = places[state] else {
                    refuse!(
                        "a cut uses the state `{name}`, which the model lacks at stage {}{}",
                        cut.from_stage,
                        suggestion(name, states)
                    )
                };
                slope[place] = factor * a;
            }
            require!(
                slope.iter().chain([&cut.constant]).all(|x| x.abs() < crate::limits::MAGNITUDE),
                "a cut has a number that is out of range"
            );
            blocks.entry(&cut.block).or_insert_with(|| MaxAffine::new(states.len())).push(factor * cut.constant, slope);
        }
        let joint = blocks.remove("").unwrap_or_default();
        Ok(Arc::new(Envelope { joint, blocks: blocks.into_values().collect() }))
    }

    /// The cuts for the end or for the start of a step. Another tool may number the regimes from 1.
    fn of_step(&self, model: &Model, step: &NodeSpec, is_at_end: bool) -> Vec<&ListedCut> {
        let from_stage = step.stage + usize::from(is_at_end);
        let there = || self.cuts.iter().filter(|cut| (cut.from_stage, cut.is_at_end) == (from_stage, is_at_end));
        let mut alike =
            model.problem.steps.iter().filter(|own| (own.stage, own.recourse) == (step.stage, step.recourse));
        let number =
            alike.position(|own| own.name == step.name).map(|place| (place + 1).to_string()).unwrap_or_default();
        let named = [step.name.as_str(), &number, ""].into_iter().find(|name| there().any(|cut| cut.regime == *name));
        there().filter(|cut| Some(cut.regime.as_str()) == named).collect()
    }

    pub fn for_model(&self, model: &Model) -> Result<GivenCuts> {
        let (problem, graph, sign) = (&model.problem, &model.graph, model.problem.sign());
        require!(self.maximizes != Some(!model.maximizes()), "its model has the other `sense`");
        let mut given =
            GivenCuts { by_transition: vec![None; graph.transitions.len()], by_node: vec![None; graph.nodes.len()] };
        let mut missing = Vec::new();
        for (index, transition) in graph.transitions.iter().enumerate() {
            let Some(step) = graph.nodes[transition.owners.start].step else { continue };
            let (data, template) = (&problem.steps[step], problem.template(step));
            // What is left of a stage, and the end of the horizon, are part of the program that decides.
            if data.edges.targets.iter().all(|next| problem.steps[next.0].terminal || problem.steps[next.0].recourse) {
                continue;
            }
            let at_end = self.of_step(model, data, true);
            if template.observed && !at_end.is_empty() {
                let states: Vec<&str> = template.next.iter().map(|next| next.name.as_str()).collect();
                given.by_transition[index] = Some(self.envelope(&at_end, &states, sign)?);
                continue;
            }
            for node in transition.next_nodes() {
                let Some(next) = graph.nodes[node].step else { continue };
                let is_blind = !problem.template(next).observed || problem.template(next).noises.is_empty();
                let states: Vec<&str> = problem.template(next).states.iter().map(String::as_str).collect();
                let at_start = self.of_step(model, &problem.steps[next], false);
                given.by_node[node] = match (is_blind, at_start.is_empty(), at_end.is_empty()) {
                    (true, false, _) => Some(self.envelope(&at_start, &states, sign)?),
                    // Cuts for the end of a stage hold its discount, and say nothing of the regime that comes next.
                    (true, true, false) if at_end[0].regime.is_empty() => {
                        Some(self.envelope(&at_end, &states, sign / transition.discount)?)
                    }
                    _ => {
                        missing.push(data.label());
                        break;
                    }
                };
            }
        }
        require!(missing.is_empty(), "it has no cuts for what follows {}", list(missing));
        Ok(given)
    }
}
