//! How far training has come.

use crate::settings::CutKind;

/// A kind of integer cut has stopped paying when the bound has risen by less than this share over the last few
/// batches. Those are at least this many, and at least this share of all that were made with that kind.
const SLOW_RISE: (f64, usize, f64) = (2e-3, 2, 0.25);
/// The same for the last kind, after which more training is not expected to help.
const NO_RISE: (f64, usize, f64) = (1e-4, 4, 0.5);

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

impl TrainingLog {
    /// Whether the bound had all but stopped rising at batch `end`, judging by the batches since `start`.
    fn is_flat(&self, (start, end): (usize, usize), (share, fewest, part): (f64, usize, f64)) -> bool {
        let back = fewest.max((part * (end - start) as f64) as usize);
        let (now, before) = (self.history[end].1, self.history[end.saturating_sub(back)].1);
        end >= start + back && before.is_finite() && now - before <= share * now.abs()
    }

    /// The kind of integer cut that is due, and the batch since which it has been. It goes by the history alone, so a
    /// resumed run changes when an unbroken one does.
    fn latest_kind(&self, setting: CutKind) -> (CutKind, usize) {
        if setting != CutKind::Auto {
            return (setting, 0);
        }
        (0..self.history.len()).fold((CutKind::Benders, 0), |(kind, since), batch| match kind {
            CutKind::Benders if self.is_flat((since, batch), SLOW_RISE) => (CutKind::Strengthened, batch),
            CutKind::Strengthened if self.is_flat((since, batch), SLOW_RISE) => (CutKind::Lagrangian, batch),
            _ => (kind, since),
        })
    }

    pub fn cut_kind(&self, setting: CutKind) -> CutKind {
        self.latest_kind(setting).0
    }

    /// Whether the strongest cuts that the setting allows have stopped raising the bound.
    pub fn has_settled(&self, setting: CutKind) -> bool {
        let (kind, since) = self.latest_kind(setting);
        (setting != CutKind::Auto || kind == CutKind::Lagrangian)
            && self.history.len().checked_sub(1).is_some_and(|last| self.is_flat((since, last), NO_RISE))
    }
}
