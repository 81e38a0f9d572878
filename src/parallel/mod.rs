//! The one seam through which work is shared among threads and machines.
//!
//! Every rank runs the same loop on the same data. [`Communicator::map`] gives each a share of the items, and hands all the
//! results to all, in order. So nothing depends on how many threads or ranks there are.

#[cfg(feature = "cluster")]
mod cluster;
mod exchange;
mod linger;
#[cfg(feature = "cluster")]
mod meet;

#[cfg(feature = "cluster")]
pub use cluster::Cluster;

pub use exchange::{Exchange, Link};

use crate::error::{Error, ErrorKind, Result, require};
use crate::limits;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::ops::Range;
use std::time::Instant;

/// A pool of this many threads, or of one for each core.
pub fn pool(threads: Option<usize>) -> Result<ThreadPool> {
    let sound = threads.is_none_or(|threads| (1..=limits::THREADS).contains(&threads));
    require!(sound, "the number of threads must be from 1 to {}", limits::THREADS);
    let pool = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map_err(|error| Error::input(format!("cannot start the threads: {error}")))
}

/// Runs some work on the pool that this thread belongs to, or else on a new one. Rayon's global pool is never used, since
/// a forked process would inherit it without its threads, and wait for them for ever.
pub fn in_some_pool<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    if rayon::current_thread_index().is_some() { work() } else { pool(None)?.install(work) }
}

/// The threads of the current rayon pool, on each rank.
#[derive(Default)]
pub struct Communicator {
    pub link: Option<Box<dyn Link>>,
    /// Whether the caller does all the work itself, as one of many tasks that keep the pool busy already.
    is_serial: bool,
}

impl Communicator {
    pub fn serial() -> &'static Self {
        static SERIAL: Communicator = Communicator { link: None, is_serial: true };
        &SERIAL
    }

    pub fn linked(link: Box<dyn Link>) -> Self {
        Self { link: Some(link), is_serial: false }
    }

    /// The ranks that the caller's own transport reaches.
    pub fn over(exchange: std::sync::Arc<dyn Exchange>) -> Self {
        Self::linked(Box::new(exchange::Carried::new(exchange)))
    }

    pub fn place(&self) -> (usize, usize) {
        self.link.as_ref().map_or((0, 1), |link| link.place())
    }

    /// Refuses the ranks unless they all give the same named facts.
    pub fn agree_on(&self, facts: Vec<(String, String)>) -> Result<()> {
        let all = self.gather(facts)?;
        for (rank, facts) in all.iter().enumerate() {
            if let Some(((name, own), (_, first))) = facts.iter().zip(&all[0]).find(|pair| pair.0 != pair.1) {
                crate::error::refuse!(
                    "the ranks differ in their {name}: rank {rank} has {own}, and rank 0 has {first}"
                );
            }
        }
        Ok(())
    }

    /// Every rank's value, in order of rank.
    pub fn gather<T: Serialize + DeserializeOwned>(&self, own: T) -> Result<Vec<T>> {
        let Some(link) = &self.link else { return Ok(vec![own]) };
        let garbled = |error| Error::new(ErrorKind::Cluster, format!("a message between ranks is garbled: {error}"));
        let mut own = Some(own);
        let messages = link.exchange(postcard::to_stdvec(&own.as_ref()).map_err(garbled)?)?;
        let read = |(rank, bytes): (usize, &Vec<u8>)| {
            if rank == link.place().0 { Ok(own.take()) } else { postcard::from_bytes(bytes) }
        };
        let values: Vec<Option<T>> =
            messages.iter().enumerate().map(read).collect::<Result<_, _>>().map_err(garbled)?;
        Ok(values.into_iter().flatten().collect())
    }

    /// Maps the items `0..count`, in groups of at most `group`. `work` returns one result for each item of a group,
    /// which must not depend on the rest of the group.
    pub fn map<T: Send + Serialize + DeserializeOwned>(
        &self,
        count: usize,
        group: usize,
        work: impl Fn(Range<usize>) -> Vec<T> + Sync,
    ) -> Result<Vec<T>> {
        if self.is_serial {
            return Ok((0..count).step_by(group).flat_map(|first| work(first..count.min(first + group))).collect());
        }
        let (rank, ranks) = self.place();
        let (start, end) = (count * rank / ranks, count * (rank + 1) / ranks);
        let threads = rayon::current_num_threads();
        let group = (end - start).div_ceil(threads).clamp(1, group);
        let groups = (start..end).into_par_iter().step_by(group).with_max_len(1);
        let run = |first: usize| {
            let (began, results) = (Instant::now(), work(first..end.min(first + group)));
            // Where some threads have no share, lingering would keep those spinning as well.
            if (2..=end - start).contains(&threads) {
                linger::after(began.elapsed());
            }
            results
        };
        let own: Vec<Vec<T>> = groups.map(run).collect();
        Ok(self.gather(own)?.into_iter().flatten().flatten().collect())
    }
}
