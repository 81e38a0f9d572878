//! How far training has come.

/// The counters of training at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub iterations: usize,
    /// The iterations of an earlier policy that the cuts taken over from it stand for.
    pub inherited: usize,
    /// Backward passes, guided ones included. They number the cuts.
    pub passes: u64,
    /// The best lower bound so far on the minimised objective. It is minus infinity until there is one.
    pub lower_bound: f64,
    /// How far the allowances for rounding have lowered that bound, as measured along a path of the latest batch.
    pub allowance: f64,
}

impl Progress {
    /// The iterations that have gone into the cuts, in this training and before it.
    pub fn age(&self) -> usize {
        self.iterations + self.inherited
    }
}

impl Default for Progress {
    fn default() -> Self {
        Self { iterations: 0, inherited: 0, passes: 0, lower_bound: f64::NEG_INFINITY, allowance: 0.0 }
    }
}

/// The progress of training, now and in the past.
#[derive(Clone, Debug, Default)]
pub struct TrainingLog {
    pub progress: Progress,
    /// Where the last batch began, if the iteration limit cut it short. Resuming runs that batch again, whole, so
    /// that it gives the numbers of a run without a break.
    pub unfinished: Option<Progress>,
    /// The iteration count and the lower bound after each batch.
    pub history: Vec<(usize, f64)>,
}
