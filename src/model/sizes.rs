//! Estimates the typical size of every variable and of the costs. The LPs are scaled by these, which makes their
//! tolerances, and so the answers, independent of the user's units.

use super::formula::Affine;
use super::graph::{Future, Graph, Node};
use crate::linalg::largest;

/// The geometric mean of the positive values that it was given.
#[derive(Clone, Copy, Default)]
struct Typical {
    logs: f64,
    count: f64,
}

impl Typical {
    fn add(&mut self, value: f64) {
        if value.is_normal() {
            self.logs += value.abs().ln();
            self.count += 1.0;
        }
    }

    /// Zero if it was given none.
    fn get(self) -> f64 {
        if self.count > 0.0 { (self.logs / self.count).exp() } else { 0.0 }
    }
}

pub fn estimate(graph: &mut Graph) {
    let mut incoming: Vec<Vec<Typical>> =
        graph.nodes.iter().map(|node| vec![Typical::default(); node.states]).collect();
    let mut passed_on = vec![false; graph.futures.len()];
    let (mut costs, mut top_costs) = (Typical::default(), Typical::default());
    for (index, node) in graph.nodes.iter_mut().enumerate() {
        let future = node.future.map(|future| &graph.futures[future]);
        node.sizes = variable_sizes(node, future, &incoming[index]);
        let forms: Vec<f64> = node.forms.iter().map(|form| affine_size(form, &node.sizes)).collect();
        node.sizes.iter_mut().filter(|size| **size == 0.0).for_each(|size| *size = 1.0);
        let mut terms: Vec<f64> = node.cost.term_sizes(&node.sizes).collect();
        if let Some(index) = node.future.filter(|&index| !std::mem::replace(&mut passed_on[index], true)) {
            let future = &graph.futures[index];
            terms.extend(future.costs.iter().take(20).flat_map(|cost| cost.term_sizes(&forms)));
            for branch in &future.branches {
                let states =
                    branch.node.iter().flat_map(|&next| (0..branch.map.lines()).map(move |state| (next, state)));
                for (next, state) in states {
                    let shifts = branch.outcomes.clone().map(|outcome| branch.offset(outcome)[state].abs());
                    let shift = shifts.sum::<f64>() / branch.outcomes.len() as f64;
                    incoming[next][state]
                        .add(largest(branch.map.line(state).iter().map(|&(k, a)| a.abs() * forms[k])).max(shift));
                }
            }
        }
        terms.iter().for_each(|&term| costs.add(term));
        top_costs.add(largest(terms));
    }
    if costs.count > 0.0 {
        (graph.cost_size, graph.top_cost_size) = (costs.get(), top_costs.get());
    }
}

fn affine_size(affine: &Affine, sizes: &[f64]) -> f64 {
    affine.terms.iter().map(|&(variable, a)| a.abs() * sizes[variable]).fold(affine.constant.abs(), f64::max)
}

/// Spreads sizes from the states and the constants to the variables that are added to them. Zero means unknown.
fn variable_sizes(node: &Node, future: Option<&Future>, states: &[Typical]) -> Vec<f64> {
    let mut sizes: Vec<f64> = states.iter().map(|state| state.get()).collect();
    sizes.resize(node.bounds.len(), 0.0);
    let mut forms = node.forms.clone();
    for branch in future.iter().flat_map(|future| future.branches.first()) {
        for (state, line) in branch.map.iter().enumerate() {
            if let [(form, a)] = *line {
                let shift = largest(branch.outcomes.clone().map(|outcome| branch.offset(outcome)[state].abs()));
                forms[form].constant = forms[form].constant.abs().max(shift / a.abs());
            }
        }
    }
    let mut sums: Vec<&Affine> = forms.iter().collect();
    node.rows.iter().for_each(|row| row.body.each_affine(&mut |affine| sums.push(affine)));
    node.cost
        .atoms
        .iter()
        .flat_map(|atom| &atom.arguments)
        .for_each(|part| part.each_affine(&mut |affine| sums.push(affine)));
    let reach =
        |&(min, max): &(f64, f64)| if min.is_finite() && max.is_finite() { min.abs().max(max.abs()) } else { 0.0 };
    for round in 0..8 {
        let mut implied = vec![Typical::default(); sizes.len()];
        for sum in &sums {
            let size = affine_size(sum, &sizes);
            sum.terms.iter().for_each(|&(variable, a)| implied[variable].add(size / a));
        }
        for ((size, implied), bounds) in
            sizes.iter_mut().zip(implied).zip(&node.bounds).filter(|((size, _), _)| **size == 0.0)
        {
            // Bounds alone are the last resort, since people write huge ones to mean none.
            *size = match (implied.get(), reach(bounds)) {
                (0.0, _) if round < 3 => 0.0,
                (0.0, 0.0) => {
                    largest([bounds.0, bounds.1].into_iter().map(f64::abs).filter(|x| x.is_finite())).max(0.0)
                }
                (0.0, known) | (known, 0.0) => known,
                (implied, reach) => implied.min(reach),
            };
        }
    }
    sizes
}
