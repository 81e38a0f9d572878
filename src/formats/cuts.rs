//! The cuts as a table, by the names of the states.

use super::tidy::cell;
use crate::approximation::CutPool;
use crate::error::{Result, require};
use crate::problem::NodeSpec;
use crate::subproblem::{OuterPolicy, highest_plane};
use std::collections::{HashMap, HashSet};

/// Whether a stage's cuts are in the states at its start, with its node, or in those at its end, with its transition.
#[derive(Clone, Copy)]
enum At {
    Start(usize),
    End(usize),
}

/// The cuts that one maximum is taken over.
struct Group<'a> {
    step: &'a NodeSpec,
    at: &'static str,
    block: Option<usize>,
    /// The column of each slope.
    places: Vec<usize>,
    cuts: Vec<(f64, Vec<f64>)>,
}

fn planes(pool: &CutPool) -> Vec<(f64, Vec<f64>)> {
    (0..pool.len()).map(|cut| (pool.max_affine.intercept(cut), pool.max_affine.slope(cut).collect())).collect()
}

/// Adds the a priori bound as a flat cut. Training makes no cut where that bound is as high, so the others do not imply it.
fn add_floor(cuts: &mut Vec<(f64, Vec<f64>)>, floor: f64, dimension: usize) {
    let is_implied = cuts.iter().any(|(intercept, slope)| *intercept >= floor && slope.iter().all(|&a| a == 0.0));
    if floor.is_finite() && !is_implied {
        cuts.push((floor, vec![0.0; dimension]));
    }
}

/// The joint cuts, and then those of each block.
fn groups<'a>(policy: &OuterPolicy, step: &'a NodeSpec, at: At, places: &[usize]) -> Vec<Group<'a>> {
    let (word, joint, floor) = match at {
        At::Start(node) => ("start", &policy.cuts.value_function[node], policy.cuts.a_priori_bounds[node]),
        At::End(transition) => {
            ("end", &policy.cuts.cost_to_go[transition], policy.subproblems.lower_bounds[transition])
        }
    };
    let mut cuts = planes(joint);
    if !cuts.is_empty() {
        add_floor(&mut cuts, floor, places.len());
    }
    let mut groups = vec![Group { step, at: word, block: None, places: places.to_vec(), cuts }];
    let Some(blocks) = policy.blocks.as_ref().filter(|_| joint.len() > 0) else { return groups };
    for (block, (own, share)) in blocks.each().enumerate() {
        let (indices, mut cuts, floor) = match at {
            At::Start(node) => {
                let states = &share.nodes[node].variables[..own.graph().nodes[node].states];
                let mut cuts = planes(&own.cuts.value_function[node]);
                // A value in closed form has no cuts, so it gets its planes at the joint trial points.
                for cut in (0..joint.len()).filter(|_| own.graph().nodes[node].is_closed_form()) {
                    let state: Vec<f64> = states.iter().map(|&state| joint.point(cut)[state]).collect();
                    let (intercept, slope) = highest_plane(own, node, &state);
                    cuts.push((intercept, slope.to_vec()));
                }
                (states, cuts, own.cuts.a_priori_bounds[node])
            }
            At::End(transition) => {
                let cuts = planes(&own.cuts.cost_to_go[transition]);
                (&share.transitions[transition].coordinates[..], cuts, own.subproblems.lower_bounds[transition])
            }
        };
        add_floor(&mut cuts, floor, indices.len());
        // Such a stage has no cost after its decision, so the remainder is a constant.
        if let (At::End(transition), 0) = (at, block) {
            let remainder = blocks.relaxation.remainder(transition, &blocks.pricing.prices);
            cuts.iter_mut().for_each(|cut| cut.0 += remainder.constant);
        }
        let places = indices.iter().map(|&index| places[index]).collect();
        groups.push(Group { step, at: word, block: Some(block + 1), places, cuts });
    }
    groups
}

/// A stage that sees its noise first gives cuts in the states at its `end`. Any other gives cuts in those at its `start`,
/// since its final states are not known when it decides. The cuts of a block mean nothing by themselves, so they must be asked for.
pub fn to_csv(policy: &OuterPolicy, with_blocks: bool) -> Result<String> {
    let (problem, graph) = (&policy.model.problem, policy.graph());
    let (mut columns, mut places, mut all) = (Vec::<&str>::new(), HashMap::new(), Vec::new());
    // The second steps of such a model know the next regime, so their cuts are not those of a stage's end.
    let decides_first = problem.draws_regime_with_noise();
    for (index, (node, step)) in
        graph.nodes.iter().enumerate().filter_map(|(index, node)| Some((index, (node, node.step?))))
    {
        let template = problem.template(step);
        let (at, names, pool): (_, Vec<&str>, _) = match node.transition {
            _ if problem.steps[step].recourse && decides_first => continue,
            _ if !template.observed || decides_first => (
                At::Start(index),
                template.states.iter().map(String::as_str).collect(),
                &policy.cuts.value_function[index],
            ),
            Some(own) if graph.transitions[own].owners.start == index && !problem.has_recourse_after(step) => (
                At::End(own),
                template.next.iter().map(|next| next.name.as_str()).collect(),
                &policy.cuts.cost_to_go[own],
            ),
            _ => continue,
        };
        require!(
            pool.max_affine.dimension() == names.len(),
            "cuts of the Q-factor depend on more than the states; train with `--method cuts`"
        );
        let place = |name| *places.entry(name).or_insert_with(|| (columns.push(name), columns.len() - 1).1);
        all.push((&problem.steps[step], at, names.into_iter().map(place).collect::<Vec<_>>()));
    }
    let mut text = format!(
        "stage,date,regime,at,{}constant{}\n",
        if with_blocks { "block," } else { "" },
        columns.iter().map(|name| format!(",{}", cell(name))).collect::<String>()
    );
    let groups = all.into_iter().flat_map(|(step, at, places)| groups(policy, step, at, &places));
    for Group { step, at, block, places, cuts } in groups.filter(|group| with_blocks || group.block.is_none()) {
        let mut start =
            format!("{},{},{},{at}", step.stage, policy.model.date(step.stage).unwrap_or_default(), cell(&step.name));
        if with_blocks {
            start += &format!(",{}", block.map(|block| block.to_string()).unwrap_or_default());
        }
        // Paths that were trained side by side often make the same cut.
        let mut written = HashSet::new();
        for (intercept, own) in cuts {
            let mut slope = vec![0.0; columns.len()];
            places.iter().zip(own).for_each(|(&place, a)| slope[place] = a);
            let numbers = [intercept].into_iter().chain(slope).map(|x| format!(",{}", problem.sign() * x + 0.0));
            let row = format!("{start}{}\n", numbers.collect::<String>());
            if written.insert(row.clone()) {
                text += &row;
            }
        }
    }
    Ok(text)
}
