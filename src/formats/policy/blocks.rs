//! Stores the relaxation of a policy that has blocks, and builds it again. Their cuts are sections like any others.

use super::keys;
use super::v2::{self, Kind, NodeKey, Section, malformed};
use crate::error::Result;
use crate::graph::{FixedWeights, Partition, Relaxation, Split, Transition};
use crate::log::Progress;
use crate::settings::TrainingSettings;
use crate::subproblem::{Block, Blocks, OuterPolicy, Pricing};
use rayon::prelude::*;
use std::collections::HashMap;
use std::sync::Arc;

fn key_before(policy: &OuterPolicy, transition: &Transition) -> NodeKey {
    keys::node_key(&policy.model.problem, policy.graph().nodes[transition.owners.start].step, None)
}

pub fn store(policy: &OuterPolicy, blocks: &Blocks, progress: impl Fn(Progress) -> v2::Progress) -> v2::Blocks {
    let (Relaxation { split, weights, .. }, pricing) = (&*blocks.relaxation, &blocks.pricing);
    let prices = split.couplings.iter().zip(&pricing.prices).map(|(coupling, &price)| v2::Price {
        node: keys::node_key(&policy.model.problem, Some(coupling.step), None),
        coupling: coupling.name.clone(),
        price,
    });
    let weights = policy.graph().transitions.iter().zip(weights).map(|(transition, fixed)| v2::Weights {
        node: key_before(policy, transition),
        weights: fixed.weights.clone(),
        penalty: fixed.penalty,
    });
    v2::Blocks {
        names: split.partition.0.clone(),
        progress: blocks.blocks.iter().map(|block| progress(block.training.progress)).collect(),
        prices: prices.collect(),
        weights: weights.collect(),
        radius: pricing.radius,
        revisions: pricing.revisions,
    }
}

/// The sections of all blocks, given the joint ones. Each comes with the index of its node or transition.
pub fn sections(blocks: &Blocks, joint: &[(Section, usize)]) -> Vec<(Section, usize)> {
    let mut sections = Vec::new();
    for (block, (own, share)) in blocks.each().enumerate() {
        for &(ref section, index) in joint {
            let states = || &share.nodes[index].variables[..own.graph().nodes[index].states];
            let (places, selected) = match section.kind {
                Kind::ValueFunction => (states(), own.cuts.value_function[index].selected),
                Kind::Feasibility => (states(), 0),
                Kind::CostToGo => (&share.transitions[index].coordinates[..], own.cuts.cost_to_go[index].selected),
                Kind::Points => continue,
            };
            let coordinates = places.iter().map(|&place| section.coordinates[place].clone()).collect();
            let (kind, node) = (section.kind, section.node.clone());
            sections.push((Section { kind, node, block: Some(block), coordinates, selected, lp: None }, index));
        }
    }
    sections
}

/// Gives a policy the stored blocks, with no cuts yet.
pub fn restore(
    policy: &mut OuterPolicy,
    stored: &v2::Blocks,
    progress: Vec<Progress>,
    settings: TrainingSettings,
) -> Result<()> {
    let (problem, graph) = (&policy.model.problem, &policy.model.graph);
    let foreign = || malformed("its blocks do not belong to its model");
    let fits = stored.radius >= 0.0 && stored.names.len() + 1 == progress.len();
    let split = Split::new(problem, graph, Partition(stored.names.clone())).filter(|_| fits).ok_or_else(foreign)?;
    let known: HashMap<_, _> =
        stored.prices.iter().map(|each| ((each.node.clone(), &each.coupling), each.price)).collect();
    let prices = split.couplings.iter().map(|coupling| {
        let price = known.get(&(keys::node_key(problem, Some(coupling.step), None), &coupling.name));
        price.copied().filter(|price| (coupling.range.0..=coupling.range.1).contains(price))
    });
    let prices: Vec<f64> = prices.collect::<Option<_>>().ok_or_else(foreign)?;
    let known: HashMap<_, _> = stored.weights.iter().map(|each| (&each.node, each)).collect();
    let weights = graph.transitions.iter().map(|transition| {
        let v2::Weights { weights, penalty, .. } = known.get(&key_before(policy, transition))?;
        let fits = weights.len() == transition.len() && weights.iter().all(|&weight| weight >= 0.0);
        fits.then(|| FixedWeights { weights: weights.clone(), penalty: *penalty })
    });
    let weights = weights.collect::<Option<_>>().ok_or_else(foreign)?;
    let relaxation = Arc::new(Relaxation::new(Arc::clone(graph), Arc::new(split), weights));
    let block = |(block, progress)| {
        let mut own = Block::untrained(policy, &relaxation, block, &prices, settings)?;
        own.training.progress = progress;
        Ok(own)
    };
    let blocks = progress.into_par_iter().enumerate().map(block).collect::<Result<_>>()?;
    policy.adopt(settings, relaxation, Pricing { prices, radius: stored.radius, revisions: stored.revisions }, blocks);
    Ok(())
}
