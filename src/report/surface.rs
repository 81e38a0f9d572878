//! The marginal value of a state by stage and level: for a reservoir, the water-value surface.

use super::amounts::amount;
use super::chart::{self, Chart, Mark};
use crate::control::RunControl;
use crate::simulation::{ValuePoint, Vary};
use crate::trained::Policy;

const LEVELS: usize = 12;
const MOST_STAGES: usize = 60;
/// A surface may cost this many small LPs. Where that allows too few stages, it is left out.
const MOST_WORK: f64 = 1e6;
const FEWEST_STAGES: usize = 4;
/// Shades are spaced by rank, since a few very high values near an empty store would leave all others pale.
const KEYS: [f64; 4] = [0.0, 0.5, 0.9, 1.0];

pub fn draw(policy: &Policy, state: &str, control: RunControl) -> Option<Chart> {
    let (model, problem) = (policy.model(), &policy.model().problem);
    let solves: usize = (0..problem.steps.len())
        .map(|step| if problem.template(step).observed { problem.noise(step).len() } else { 1 })
        .sum();
    let affordable = MOST_WORK
        / (LEVELS as f64 * policy.outer.subproblems.sizes().lp_weight * solves as f64 / model.stages() as f64);
    let stride = model.stages().div_ceil((affordable as usize).clamp(1, MOST_STAGES));
    if stride > 1 && model.stages() / stride < FEWEST_STAGES {
        return None;
    }
    let points = policy
        .values_until(
            &(1..=model.stages()).step_by(stride).fold(Vary::state(state).points(LEVELS), Vary::at_stage),
            control,
        )
        .ok()?;
    // Of a stage's regimes, the middle one stands for all.
    let mut shown: Vec<&ValuePoint> = Vec::new();
    for stage in points.chunk_by(|a, b| a.stage == b.stage) {
        shown.extend(stage.iter().filter(|point| point.regime == stage[stage.len() / 2].regime));
    }
    let worth = |point: &ValuePoint| -problem.sign() * point.marginal_value + 0.0;
    let mut sorted: Vec<f64> = shown.iter().map(|point| worth(point)).collect();
    sorted.sort_by(f64::total_cmp);
    let (low, high) = (
        crate::linalg::least(shown.iter().map(|point| point.level)),
        crate::linalg::largest(shown.iter().map(|point| point.level)),
    );
    let (least, most, half) = (*sorted.first()?, *sorted.last()?, (high - low) / (2 * (LEVELS - 1)) as f64);
    let close = crate::tolerance::CLEAR_VIOLATION * (most - least);
    let rank = |value: f64| {
        sorted.partition_point(|&other| other < value - close) as f64
            / sorted.partition_point(|&other| other < most - close).max(1) as f64
    };
    let cell = |point: &&ValuePoint| {
        let left = point.stage as f64 - 0.5;
        (
            [(left, (point.level - half).max(low)), (left + stride as f64, (point.level + half).min(high))],
            rank(worth(point)),
        )
    };
    let mut chart = Chart::over_time(&super::titled(model, state, ""), problem.annotations.calendar);
    chart.add("", chart::BLUE, Mark::Cells(shown.iter().map(cell).collect()));
    let mut keys: Vec<(String, f64)> = KEYS
        .iter()
        .map(|share| sorted[(share * (sorted.len() - 1) as f64) as usize])
        .map(|value| (amount(if value.abs() < close { 0.0 } else { value }, 3, ""), value))
        .collect();
    keys.dedup_by(|a, b| a.0 == b.0);
    keys.iter().for_each(|(label, value)| chart.add_key(label, chart::shade(rank(*value))));
    (keys.len() > 1).then_some(chart)
}
