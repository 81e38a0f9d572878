//! Does some work on every block, on all threads and ranks.

use crate::control::RunControl;
use crate::error::{ErrorKind, Result};
use crate::log::BoundLog;
use crate::parallel::Communicator;
use crate::sddp::batch::{BatchLimits, train_batch};
use crate::sddp::trainer::Trainer;
use crate::settings::TrainingSettings;
use crate::subproblem::{Block, OuterPolicy};
use crate::trained::Policy;
use rayon::prelude::*;

/// What the work on a block needs of the joint training.
#[derive(Clone, Copy)]
pub struct Crew<'a> {
    pub whole: &'a OuterPolicy,
    pub settings: TrainingSettings,
    pub communicator: &'a Communicator,
    pub control: RunControl<'a>,
}

/// `None` for any error but a lost rank. A block is only a relaxation, which may run away where the model does not. If the
/// model itself is at fault, the joint training finds that, and can say so in the user's names.
pub fn tolerating<T>(outcome: Result<T>) -> Result<Option<T>> {
    outcome.map(Some).or_else(|error| if error.kind() == ErrorKind::Cluster { Err(error) } else { Ok(None) })
}

impl<'a> Crew<'a> {
    pub fn of(trainer: &'a Trainer) -> Self {
        let Trainer { policy, communicator, control } = trainer;
        Self { whole: &policy.outer, settings: policy.settings, communicator, control: *control }
    }

    /// The result of some work on each item, or `None` if any has none. On one machine the blocks run side by side. On several
    /// they take turns, and all ranks share the batches of each.
    pub fn try_each<I: Send, T: Send>(
        self,
        items: impl IntoIterator<Item = I>,
        work: impl Fn(Self, usize, I) -> Result<Option<T>> + Sync,
    ) -> Result<Option<Vec<T>>> {
        let items: Vec<I> = items.into_iter().collect();
        let results: Vec<Option<T>> = if self.communicator.place().1 > 1 {
            let one = |(block, item)| Ok(tolerating(work(self, block, item))?.flatten());
            items.into_iter().enumerate().map(one).collect::<Result<_>>()?
        } else {
            let one =
                |(block, item)| work(Self { communicator: Communicator::serial(), ..self }, block, item).ok().flatten();
            items.into_par_iter().with_max_len(1).enumerate().map(one).collect()
        };
        Ok(results.into_iter().collect())
    }

    pub fn goes_on(self) -> Result<bool> {
        Ok(!self.communicator.gather(self.control.goes_on())?.contains(&false))
    }

    /// Lends a block to a trainer.
    pub fn with_trainer<T>(self, block: usize, own: &mut Block, work: impl FnOnce(&mut Trainer) -> T) -> T {
        let mut policy = Policy {
            outer: own.outer.take_cuts(),
            settings: self.settings.of_block(block),
            training: std::mem::take(&mut own.training),
            log: BoundLog::default(),
            inner: None,
            look_ahead: None,
            tree: None,
            dead_end: None,
            everywhere: Default::default(),
        };
        let result = work(&mut Trainer { policy: &mut policy, communicator: self.communicator, control: self.control });
        self.whole.subproblems.add_work(policy.outer.subproblems.take_work());
        policy.training.history.clear();
        // A batch that was cut short is kept, since joint cuts may rest on it.
        policy.training.unfinished = None;
        *own = Block { outer: policy.outer, training: policy.training };
        result
    }

    /// Trains a block for at least this many more iterations, as far as there is time.
    pub fn train(self, block: usize, own: &mut Block, iterations: usize) -> Result<()> {
        self.with_trainer(block, own, |trainer| {
            let target = trainer.policy.iterations() + iterations;
            while trainer.policy.iterations() < target && trainer.goes_on()? {
                train_batch(trainer, BatchLimits::default())?;
            }
            Ok(())
        })
    }
}
