//! The arguments of `solve`, as the library's options.

use crate::policy::Policy;
use pyo3::prelude::*;
use riskbound::{BoundChoice, BoundMethod, CutKind, Formulation, LpMode, Options};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// The Python side has checked the types, and has turned each name of a choice into its place in these lists.
const BOUNDS: [BoundChoice; 6] = [
    BoundChoice::Auto,
    BoundChoice::Only(BoundMethod::Pathwise),
    BoundChoice::Only(BoundMethod::Tilted),
    BoundChoice::Only(BoundMethod::Inner),
    BoundChoice::Only(BoundMethod::Exact),
    BoundChoice::None,
];
const METHODS: [Formulation; 2] = [Formulation::Cuts, Formulation::QFactor];
const CUTS: [CutKind; 4] = [CutKind::Auto, CutKind::Benders, CutKind::Strengthened, CutKind::Lagrangian];
const LPS: [LpMode; 2] = [LpMode::Auto, LpMode::Microlp];

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Settings<'py> {
    gap: Option<f64>,
    time_limit: Option<f64>,
    iterations: Option<usize>,
    seed: Option<u64>,
    threads: Option<usize>,
    bound: Option<usize>,
    paths: Option<usize>,
    replications: Option<usize>,
    points: Option<usize>,
    confidence: Option<f64>,
    method: Option<usize>,
    cuts: Option<usize>,
    lp: Option<usize>,
    batch: Option<usize>,
    convex_tolerance: Option<f64>,
    save: Option<PathBuf>,
    save_every: Option<f64>,
    pub resume: Option<Bound<'py, Policy>>,
    start_from: Option<Bound<'py, Policy>>,
    shift: Option<usize>,
}

pub fn duration(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX)
}

fn chosen<T: Copy>(choices: &[T], place: Option<usize>) -> Option<T> {
    choices.get(place?).copied()
}

impl Settings<'_> {
    pub fn options(&self) -> Options {
        let mut options = Options::new().outlive_failed_saves(true);
        macro_rules! set {
            ($($setter:ident: $value:expr,)*) => {$(
                if let Some(value) = $value {
                    options = options.$setter(value);
                }
            )*};
        }
        set! {
            gap_percent: self.gap,
            time_limit: self.time_limit.map(duration),
            iterations: self.iterations,
            seed: self.seed,
            threads: self.threads,
            bound: chosen(&BOUNDS, self.bound),
            paths: self.paths,
            replications: self.replications,
            points: self.points,
            confidence: self.confidence,
            method: chosen(&METHODS, self.method),
            cuts: chosen(&CUTS, self.cuts),
            lp: chosen(&LPS, self.lp),
            batch: self.batch,
            convex_tolerance: self.convex_tolerance,
            save_to: &self.save,
            save_every: self.save_every.map(duration),
            start_from: self.start_from.as_ref().map(|policy| Arc::clone(&policy.get().0)),
            shift: self.shift,
        }
        options
    }
}
