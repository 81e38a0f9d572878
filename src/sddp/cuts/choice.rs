//! Which kind of cut the nodes with integers get. It goes by the history of the lower bound alone, so a resumed run changes
//! kind when an unbroken one does.

use crate::settings::CutKind;
use crate::trained::Policy;

/// When the lower bound counts as flat: it has risen by less than a share over the last few batches.
struct Flat {
    rise: f64,
    /// Those batches are at least this many, and at least this share of all that were made with the present kind.
    batches: usize,
    share_of_batches: f64,
}

/// A kind of cut has stopped paying.
const SLOW: Flat = Flat { rise: 2e-3, batches: 2, share_of_batches: 0.25 };
/// The last kind has, so more training is not expected to help.
const SETTLED: Flat = Flat { rise: 1e-4, batches: 4, share_of_batches: 0.5 };

/// That also takes half of all iterations, and at least this many.
const SETTLED_ITERATIONS: usize = 128;

impl Flat {
    /// Judges the batches that were made with one kind, each an iteration count and the bound after it.
    fn holds(&self, history: &[(usize, f64)]) -> bool {
        let Some(last) = history.len().checked_sub(1) else { return false };
        let back = self.batches.max((self.share_of_batches * last as f64) as usize);
        let (now, before) = (history[last].1, history[last.saturating_sub(back)].1);
        last >= back && before.is_finite() && now - before <= self.rise * now.abs()
    }
}

/// The kind that is due, and the batch since which it has been.
fn latest_kind(policy: &Policy) -> (CutKind, usize) {
    if policy.settings.cuts != CutKind::Auto {
        return (policy.settings.cuts, 0);
    }
    // The blocks have the strong cuts. A joint one would take a search over all their integers at once.
    if policy.outer.blocks.is_some() {
        return (CutKind::Benders, 0);
    }
    let (history, mut kind, mut since) = (&policy.training.history, CutKind::Benders, 0);
    for batch in 0..history.len() {
        if kind != CutKind::Lagrangian && SLOW.holds(&history[since..=batch]) {
            kind = if kind == CutKind::Benders { CutKind::Strengthened } else { CutKind::Lagrangian };
            since = batch;
        }
    }
    (kind, since)
}

pub fn kind_due(policy: &Policy) -> CutKind {
    if policy.outer.graph().has_integers { latest_kind(policy).0 } else { CutKind::Benders }
}

/// Whether the strongest cuts that are allowed have stopped rising, although nothing says that they are tight. Lagrangian
/// cuts are, where each state has at most two values.
pub fn has_settled_below(policy: &Policy) -> bool {
    let graph = policy.outer.graph();
    if !graph.has_integers {
        return false;
    }
    let (kind, since) = latest_kind(policy);
    let is_strongest = policy.settings.cuts != CutKind::Auto || kind == CutKind::Lagrangian;
    let are_tight = kind == CutKind::Lagrangian && graph.has_binary_states();
    // Dead ends add to the history without adding iterations, so the flat stretch is judged by those too.
    let (history, iterations) = (&policy.training.history[since..], policy.iterations());
    let before = history.iter().rfind(|own| 2 * own.0 <= iterations && own.0 + SETTLED_ITERATIONS <= iterations);
    let is_flat = before.is_some_and(|own| policy.lower_bound() - own.1 <= SETTLED.rise * policy.lower_bound().abs());
    is_strongest && !are_tight && is_flat && SETTLED.holds(history)
}
