//! Names for nodes and for the coordinates of cuts, and the change from stored coordinates to the solver's own.

use super::v2::{Coordinate, NodeKey, Variable};
use crate::graph::formula::Affine;
use crate::graph::{Lift, PostDecisionBasis};
use crate::linalg::{Inverse, Sparse};
use crate::problem::{NodeSpec, Problem, SubproblemSpec};
use crate::subproblem::OuterPolicy;
use std::collections::HashMap;

/// The key of a step's node, or of the root.
pub fn node_key(problem: &Problem, step: Option<usize>, outcome: Option<usize>) -> NodeKey {
    let key = |step: &NodeSpec| NodeKey {
        stage: step.stage,
        name: step.name.clone(),
        terminal: step.terminal,
        recourse: step.recourse,
        next_regime: step.next_regime.clone(),
        outcome,
    };
    step.map(|step| key(&problem.steps[step])).unwrap_or_default()
}

/// A hash of the LP that a node's bases belong to.
pub fn lp_digest(policy: &OuterPolicy, node: usize) -> String {
    format!("{:016x}", policy.subproblems.for_training(node).program.digest())
}

/// The coordinates of V: each state, with any noise that was added to it, and then the states made of noise alone.
pub fn state_coordinates(template: &SubproblemSpec, lift: Option<&Lift>) -> Vec<Coordinate> {
    let mut coordinates: Vec<Coordinate> =
        template.states.iter().map(|name| vec![(Variable::State(name.clone()), 1.0)]).collect();
    if let Some(lift) = lift {
        coordinates.resize(lift.states, Vec::new());
        for (name, target) in template.noises.iter().zip(&lift.targets) {
            if let Some((state, factor)) = *target {
                coordinates[state].push((Variable::Noise(name.clone()), factor));
            }
        }
    }
    coordinates
}

/// The lift that stored coordinates of V describe. Compiling the model checks that it is valid.
pub fn lift_from(template: &SubproblemSpec, coordinates: &[Coordinate]) -> Lift {
    let mut homes = HashMap::new();
    for (place, coordinate) in coordinates.iter().enumerate() {
        homes.extend(coordinate.iter().map(|(variable, factor)| (variable, (place, *factor))));
    }
    // For each stored coordinate: the state that holds it, and the factor of the variable that owns that state.
    let mut owners = HashMap::new();
    for (state, name) in template.states.iter().enumerate() {
        owners.extend(homes.get(&Variable::State(name.clone())).map(|&(place, factor)| (place, (state, factor))));
    }
    let mut lift = Lift { targets: Vec::new(), states: template.states.len() };
    for name in &template.noises {
        let target = homes.get(&Variable::Noise(name.clone())).map(|&(place, factor)| {
            let (state, unit) = *owners.entry(place).or_insert_with(|| {
                lift.states += 1;
                (lift.states - 1, factor)
            });
            (state, factor / unit)
        });
        lift.targets.push(target);
    }
    lift
}

/// The coordinates of W. If the noise is seen first, they are the next states. Otherwise they are the given functions
/// of the states and controls. The parts of θ follow.
pub fn post_decision_coordinates(template: &SubproblemSpec, functions: &[Affine], thetas: usize) -> Vec<Coordinate> {
    let variable = |index: usize| match index.checked_sub(template.states.len()) {
        None => Variable::State(template.states[index].clone()),
        Some(control) => Variable::Control(template.controls[control].name.clone()),
    };
    let own: Vec<Coordinate> = if template.observed {
        template.next.iter().map(|next| vec![(Variable::Next(next.name.clone()), 1.0)]).collect()
    } else {
        functions.iter().map(|function| function.terms.iter().map(|&(k, a)| (variable(k), a)).collect()).collect()
    };
    own.into_iter().chain((0..thetas).map(|part| vec![(Variable::Theta(part), 1.0)])).collect()
}

/// Converts slopes and points from stored coordinates to the solver's own.
pub struct ChangeOfBasis {
    /// Both sets of coordinates in one common basis, each with the inverse of its transpose. `None` if they are equal.
    matrices: Option<[(Sparse, Inverse); 2]>,
}

impl ChangeOfBasis {
    /// `None` unless the two sets of coordinates describe the same quantities.
    pub fn new(stored: &[Coordinate], own: &[Coordinate]) -> Option<Self> {
        if stored == own {
            return Some(Self { matrices: None });
        }
        let mut numbers = HashMap::new();
        for (variable, _) in own.iter().flatten() {
            let next = numbers.len();
            numbers.entry(variable).or_insert(next);
        }
        let mut basis = PostDecisionBasis::new(numbers.len());
        let mut express = |coordinates: &[Coordinate]| {
            let (mut lines, mut inverse) = (Sparse::default(), Inverse::default());
            for coordinate in coordinates {
                let terms = coordinate.iter().map(|(variable, a)| Some((*numbers.get(variable)?, *a)));
                let line = basis.express(&terms.collect::<Option<Vec<_>>>()?);
                line.iter().all(|entry| entry.0 < own.len()).then(|| lines.push(line))?;
            }
            (lines.lines() == own.len() && inverse.invert(&lines)).then_some((lines, inverse))
        };
        Some(Self { matrices: Some([express(own)?, express(stored)?]) })
    }

    pub fn slope(&mut self, slope: Vec<f64>) -> Vec<f64> {
        let Some([own, stored]) = &mut self.matrices else { return slope };
        let mut common = vec![0.0; slope.len()];
        slope.iter().enumerate().for_each(|(line, &a)| stored.0.add_line(line, a, &mut common));
        own.1.solve(&mut common);
        common
    }

    pub fn point(&mut self, mut point: Vec<f64>) -> Vec<f64> {
        let Some([own, stored]) = &mut self.matrices else { return point };
        stored.1.solve_transposed(&mut point);
        (0..point.len()).map(|line| own.0.dot(line, &point)).collect()
    }
}
