//! Sorts series into groups that move together. The mean of each group is a factor.
//!
//! Principal components would explain a little more, but they have negative weights. A series that is forecast from them
//! could not be kept from being negative.

use super::regression::Scores;
use super::statistics::Moments;
use crate::linalg::dot;
use crate::model::history::History;

/// For each factor, its series and their weights. Each series counts by the inverse of its deviation, and the weights sum to 1.
pub fn find(history: &History, count: usize) -> Vec<Vec<(usize, f64)>> {
    let moments = Moments::of(history);
    let (scores, deviations) = (Scores::of(history, &moments).0, moments.pooled_deviations(history));
    let mut groups: Vec<Vec<usize>> = (0..scores.len()).map(|series| vec![series]).collect();
    let mut products: Vec<Vec<f64>> = scores.iter().map(|a| scores.iter().map(|b| dot(a, b)).collect()).collect();
    // The length of the sum of a group's scores is how well they agree with it. Each merger loses as little of that as it can.
    while groups.len() > count {
        let loss = |&(a, b): &(usize, usize)| {
            let (own, other) = (products[a][a].max(0.0), products[b][b].max(0.0));
            own.sqrt() + other.sqrt() - (own + other + 2.0 * products[a][b]).max(0.0).sqrt()
        };
        let pairs = (0..groups.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let Some((_, (a, b))) = pairs.map(|pair| (loss(&pair), pair)).min_by(|x, y| x.0.total_cmp(&y.0)) else { break };
        let (members, row) = (groups.remove(b), products.remove(b));
        groups[a].extend(members);
        crate::linalg::add_scaled(&mut products[a], 1.0, &row);
        for row in &mut products {
            row[a] += row.remove(b);
        }
    }
    let shares = |mut group: Vec<usize>| {
        group.sort_unstable();
        let total: f64 = group.iter().map(|&series| 1.0 / deviations[series]).sum();
        group.into_iter().map(|series| (series, 1.0 / deviations[series] / total)).collect()
    };
    groups.into_iter().map(shares).collect()
}
