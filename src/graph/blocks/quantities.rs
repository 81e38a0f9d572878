//! The states and controls of a whole model. Variables of the same name are one quantity, at whatever node.

use crate::graph::formula::Formula;
use crate::graph::types::{Node, NoiseTiming, PolicyGraph, Transition};
use crate::problem::Problem;
use std::collections::{BTreeSet, HashMap};

pub struct Quantities {
    pub names: Vec<String>,
    /// Whether any control has an effect on it. One that has none, such as the memory of a noise, ties no blocks together.
    pub is_steered: Vec<bool>,
    /// The quantities of the stage before that a state is made from.
    pub sources: Vec<BTreeSet<usize>>,
    /// The quantity of each variable of each step.
    of_steps: Vec<Vec<usize>>,
    /// The quantities in each coordinate of each transition.
    of_coordinates: Vec<Vec<Vec<usize>>>,
}

/// The variables that a formula uses, with repeats.
pub fn variables(formula: &Formula) -> Vec<usize> {
    let mut found = Vec::new();
    formula.each_affine(&mut |affine| found.extend(affine.terms.iter().map(|term| term.0)));
    found
}

fn distinct(numbers: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut numbers: Vec<usize> = numbers.collect();
    numbers.sort_unstable();
    numbers.dedup();
    numbers
}

/// The names of a step's states, with those that are made of its noise.
fn state_names<'a>(problem: &'a Problem, step: usize, timing: &NoiseTiming) -> Vec<&'a str> {
    let template = problem.template(step);
    let mut names: Vec<&str> = template.states.iter().map(String::as_str).collect();
    if let NoiseTiming::AugmentedState(_, lift) = timing {
        for (noise, target) in template.noises.iter().zip(&lift.targets) {
            if target.is_some_and(|target| target.0 == names.len()) {
                names.push(noise);
            }
        }
    }
    names
}

impl Quantities {
    pub fn new(problem: &Problem, graph: &PolicyGraph) -> Self {
        let (mut names, mut is_steered, mut of_steps) = (Vec::new(), Vec::new(), Vec::new());
        let mut numbers = HashMap::new();
        for (step, timing) in graph.timings.iter().enumerate() {
            let states = state_names(problem, step, timing).into_iter().map(|name| (name, false));
            let controls = problem.template(step).controls.iter().map(|control| (control.name.as_str(), true));
            let mut own = Vec::new();
            for (name, is_control) in states.chain(controls) {
                let number = *numbers.entry(name).or_insert(names.len());
                if number == names.len() {
                    names.push(name.to_string());
                    is_steered.push(false);
                }
                is_steered[number] |= is_control;
                own.push(number);
            }
            of_steps.push(own);
        }
        let sources = vec![BTreeSet::new(); names.len()];
        let mut this = Self { names, is_steered, sources, of_steps, of_coordinates: Vec::new() };
        this.of_coordinates = graph.transitions.iter().map(|each| this.in_coordinates(graph, each)).collect();
        this.find_sources(graph);
        this.spread_steering();
        this
    }

    fn in_coordinates(&self, graph: &PolicyGraph, transition: &Transition) -> Vec<Vec<usize>> {
        let in_one = |coordinate: usize| {
            let owners = graph.nodes[transition.owners.clone()].iter();
            distinct(
                owners.flat_map(|node| node.post_decision[coordinate].terms.iter().map(|term| self.of(node)[term.0])),
            )
        };
        (0..transition.dimension).map(in_one).collect()
    }

    fn find_sources(&mut self, graph: &PolicyGraph) {
        for (index, transition) in graph.transitions.iter().enumerate() {
            for branch in &transition.branches {
                let Some(step) = branch.node.and_then(|node| graph.nodes[node].step) else { continue };
                for (&state, line) in self.of_steps[step].iter().zip(branch.map.iter()) {
                    self.sources[state].extend(line.iter().flat_map(|term| &self.of_coordinates[index][term.0]));
                }
            }
        }
    }

    fn spread_steering(&mut self) {
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (state, sources) in self.sources.iter().enumerate() {
                if !self.is_steered[state] && sources.iter().any(|&source| self.is_steered[source]) {
                    (self.is_steered[state], has_changed) = (true, true);
                }
            }
        }
    }

    /// The quantity of each variable of a node.
    pub fn of(&self, node: &Node) -> &[usize] {
        node.step.map_or(&[], |step| &self.of_steps[step])
    }

    /// The quantities that some variables of a node stand for.
    pub fn at_node(&self, node: &Node, variables: impl IntoIterator<Item = usize>) -> Vec<usize> {
        distinct(variables.into_iter().map(|variable| self.of(node)[variable]))
    }

    /// The quantities that some coordinates of a transition are made of.
    pub fn at_transition(&self, transition: usize, coordinates: impl IntoIterator<Item = usize>) -> Vec<usize> {
        distinct(coordinates.into_iter().flat_map(|each| self.of_coordinates[transition][each].iter().copied()))
    }
}
