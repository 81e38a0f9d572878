//! A plan for some stages whose noise is taken as known, as one program.

use super::ceilings::Future;
use super::policy::OuterPolicy;
use super::tree_program::{Builder, TreeProgram, moved};
use crate::error::Result;
use crate::graph::Node;
use crate::graph::formula::{Affine, Formula};
use crate::graph::node::for_known_noise;
use crate::model::Model;
use std::collections::HashMap;

/// A step with known data. Its states and its post-decision state go by name, so the steps of a chain may be those of several models.
#[derive(Clone)]
pub struct Link {
    pub node: Node,
    pub states: Vec<String>,
    pub next: Vec<String>,
    /// States that start from a number, whatever the link before has made of them.
    pub given: HashMap<String, f64>,
}

impl Link {
    pub fn new(model: &Model, step: usize, parameters: &[f64], noise: &[f64]) -> Result<Self> {
        let (problem, template) = (&model.problem, model.problem.template(step));
        let sizes = vec![1.0; template.states.len() + template.controls.len()];
        let plain = Node { states: template.states.len(), magnitudes: sizes, ..Node::default() };
        let like = model.graph.first_node(step).map_or(&plain, |node| &model.graph.nodes[node]);
        Ok(Self {
            node: for_known_noise(problem, step, parameters, noise, like)?,
            states: template.states.clone(),
            next: template.next.iter().map(|next| next.name.clone()).collect(),
            given: HashMap::new(),
        })
    }
}

pub struct Chain<'a> {
    builder: Builder<'a>,
    /// The parts of the objective, each with its weight.
    costs: Vec<Affine>,
    weights: Vec<(usize, f64)>,
    /// What the latest decision hands on.
    next: HashMap<String, Affine>,
    /// The states of the first node, which are the program's parameters.
    parameters: usize,
}

impl<'a> Chain<'a> {
    pub fn new(policy: &'a OuterPolicy) -> Self {
        let (costs, weights, next) = Default::default();
        Self { builder: Builder::new(policy, Future::Nothing), costs, weights, next, parameters: 0 }
    }

    /// A chain that begins with a real decision, which keeps to the limits for all outcomes. `next` and `cost` follow from its
    /// variables.
    pub fn from_decision(policy: &'a OuterPolicy, node: &Node, next: Vec<(String, Affine)>, cost: Formula) -> Self {
        let mut chain = Self { parameters: node.states, ..Self::new(policy) };
        let placed = chain.builder.place(node, policy.graph().limits_after(node), Vec::new(), |_| vec![cost]);
        placed.extras.into_iter().chain([placed.cost]).for_each(|cost| chain.pay(cost, 1.0));
        let shift = |(name, own): (String, Affine)| (name, Affine { terms: moved(&own.terms, placed.start), ..own });
        chain.next = next.into_iter().map(shift).collect();
        chain
    }

    fn pay(&mut self, cost: Affine, weight: f64) {
        self.weights.push((self.costs.len(), weight));
        self.costs.push(cost);
    }

    pub fn size(&self) -> usize {
        self.builder.size()
    }

    /// Adds a step whose cost has a weight. A state that nothing gives a value starts at 0.
    pub fn push(&mut self, link: &Link, weight: f64, keeps_integers: bool) {
        let arrive = |name: &String| match link.given.get(name) {
            Some(&constant) => Affine { terms: Vec::new(), constant },
            None => self.next.remove(name).unwrap_or_default(),
        };
        let (arrival, integers) = (link.states.iter().map(arrive).collect(), self.builder.integers.len());
        let placed = self.builder.place(&link.node, &[], arrival, |_| Vec::new());
        if !keeps_integers {
            self.builder.integers.truncate(integers);
        }
        self.next = link.next.iter().cloned().zip(placed.point).collect();
        self.pay(placed.cost, weight);
    }

    pub fn finish(self) -> TreeProgram<'a> {
        self.builder.finish(&Affine::combine(&self.weights, &self.costs), self.parameters)
    }
}
