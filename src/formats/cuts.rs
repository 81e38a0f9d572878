//! The cuts as a table, by the names of the states.

use super::tidy::cell;
use crate::error::{Result, require};
use crate::subproblem::OuterPolicy;
use std::collections::{HashMap, HashSet};

/// A stage that sees its noise first gives cuts in the states at its `end`. Any other gives cuts in those at its `start`,
/// since its final states are not known when it decides.
pub fn to_csv(policy: &OuterPolicy) -> Result<String> {
    let (problem, graph) = (&policy.model.problem, policy.graph());
    let (mut columns, mut places, mut blocks) = (Vec::<&str>::new(), HashMap::new(), Vec::new());
    // The second steps of such a model know the next regime, so their cuts are not those of a stage's end.
    let decides_first = problem.draws_regime_with_noise();
    for (index, (node, step)) in
        graph.nodes.iter().enumerate().filter_map(|(index, node)| Some((index, (node, node.step?))))
    {
        let template = problem.template(step);
        let (at, names, pool): (_, Vec<&str>, _) = match node.transition {
            _ if problem.steps[step].recourse && decides_first => continue,
            _ if !template.observed || decides_first => {
                ("start", template.states.iter().map(String::as_str).collect(), &policy.cuts.value_function[index])
            }
            Some(own) if graph.transitions[own].owners.start == index && !problem.has_recourse_after(step) => {
                ("end", template.next.iter().map(|next| next.name.as_str()).collect(), &policy.cuts.cost_to_go[own])
            }
            _ => continue,
        };
        require!(
            pool.max_affine.dimension() == names.len(),
            "cuts of the Q-factor depend on more than the states; train with `--method cuts`"
        );
        let place = |name| *places.entry(name).or_insert_with(|| (columns.push(name), columns.len() - 1).1);
        blocks.push((&problem.steps[step], at, names.into_iter().map(place).collect::<Vec<_>>(), pool));
    }
    let mut text = format!(
        "stage,date,regime,at,constant{}\n",
        columns.iter().map(|name| format!(",{}", cell(name))).collect::<String>()
    );
    for (step, at, places, pool) in blocks {
        let start =
            format!("{},{},{},{at}", step.stage, policy.model.date(step.stage).unwrap_or_default(), cell(&step.name));
        // Paths that were trained side by side often make the same cut.
        let mut written = HashSet::new();
        for cut in 0..pool.len() {
            let mut slope = vec![0.0; columns.len()];
            places.iter().zip(pool.max_affine.slope(cut)).for_each(|(&place, a)| slope[place] = a);
            let numbers = [pool.max_affine.intercept(cut)]
                .into_iter()
                .chain(slope)
                .map(|x| format!(",{}", problem.sign() * x + 0.0));
            let row = format!("{start}{}\n", numbers.collect::<String>());
            if written.insert(row.clone()) {
                text += &row;
            }
        }
    }
    Ok(text)
}
