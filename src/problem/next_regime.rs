//! Draws the next regime together with a stage's noise, where the stage has two steps.
//!
//! A model whose controls all come before the noise has one risk measure over the noise and the change of regime. A
//! shorthand such as a penalty may still need a second step, and the regime would then change after that step, under a
//! measure of its own. So the second step gets one copy for each next regime, and the first step leads to all of them.

use super::spec::{Edges, NodeSpec, Problem};

impl Problem {
    /// Whether some step of recourse is entered with the next regime already drawn.
    pub fn draws_regime_with_noise(&self) -> bool {
        self.steps.iter().any(|step| step.next_regime.is_some())
    }

    /// Moves each change of regime from after a step of recourse to before it. That step then knows the next regime, so it
    /// must have no real choice to make.
    pub fn draw_regime_with_noise(&mut self) {
        let is_copied = |step: &NodeSpec| step.recourse && step.edges.targets.len() > 1;
        // For each old step, its new places, each with its probability.
        let mut places: Vec<Vec<(usize, f64)>> = Vec::new();
        let mut steps = Vec::new();
        for step in &self.steps {
            if !is_copied(step) {
                places.push(vec![(steps.len(), 1.0)]);
                steps.push(step.clone());
                continue;
            }
            places.push((steps.len()..).zip(step.edges.targets.iter().map(|target| target.1)).collect());
            for &(next, _) in &step.edges.targets {
                steps.push(NodeSpec {
                    next_regime: Some(self.steps[next].name.clone()),
                    edges: Edges { targets: vec![(next, 1.0)], discount: step.edges.discount },
                    name: step.name.clone(),
                    parameters: step.parameters.clone(),
                    origin: None,
                    ..*step
                });
            }
        }
        for edges in steps.iter_mut().map(|step| &mut step.edges).chain([&mut self.start]) {
            let copies = |&(old, p): &(usize, f64)| places[old].iter().map(move |&(new, q)| (new, p * q));
            edges.targets = edges.targets.iter().flat_map(copies).collect();
        }
        self.steps = steps;
    }
}
