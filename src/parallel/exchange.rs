//! How ranks reach each other: through a transport that the caller brings, or through our own sockets.

use crate::error::{Error, ErrorKind, Result};
use std::sync::{Arc, Mutex};
use std::time::Instant;

/// Carries messages among the processes of one run, as an MPI communicator does. Give it to
/// [`Options::exchange`](crate::Options::exchange).
///
/// Every process makes the same calls in the same order, one at a time, though not always from the same thread.
pub trait Exchange: Send + Sync {
    /// The place of this process among them, from 0.
    fn rank(&self) -> usize;
    /// The number of processes.
    fn ranks(&self) -> usize;
    /// Sends bytes to all processes, and returns what each one sent, in order of rank. An error ends the run, after
    /// rank 0 has saved the policy.
    fn all_gather(&self, bytes: Vec<u8>) -> std::io::Result<Vec<Vec<u8>>>;
}

/// A connection to the other ranks.
pub trait Link: Send + Sync {
    /// This rank, and the number of ranks.
    fn place(&self) -> (usize, usize);
    /// Sends bytes to all ranks, and returns what each rank sent.
    fn exchange(&self, bytes: Vec<u8>) -> Result<Vec<Vec<u8>>>;
    /// Whether a rank has gone, so that the next exchange will fail.
    fn is_broken(&self) -> bool;
    /// Bytes sent so far, and seconds spent waiting.
    fn traffic(&self) -> (u64, f64);
}

/// A link over the caller's transport, with the bytes sent and the seconds waited.
pub(super) struct Carried(Arc<dyn Exchange>, Mutex<(u64, f64)>);

impl Carried {
    pub fn new(exchange: Arc<dyn Exchange>) -> Self {
        Self(exchange, Mutex::default())
    }
}

impl Link for Carried {
    fn place(&self) -> (usize, usize) {
        (self.0.rank(), self.0.ranks())
    }

    fn exchange(&self, bytes: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        let (started, sent) = (Instant::now(), (bytes.len() * self.0.ranks().saturating_sub(1)) as u64);
        let all = self.0.all_gather(bytes).map_err(|error| Error::new(ErrorKind::Cluster, error.to_string()))?;
        if let Ok(mut traffic) = self.1.lock() {
            *traffic = (traffic.0 + sent, traffic.1 + started.elapsed().as_secs_f64());
        }
        let fits = all.len() == self.0.ranks() && self.0.rank() < all.len();
        if fits {
            Ok(all)
        } else {
            Err(Error::new(ErrorKind::Cluster, "the exchange must give one message for each rank"))
        }
    }

    fn is_broken(&self) -> bool {
        false
    }

    fn traffic(&self) -> (u64, f64) {
        self.1.lock().map_or((0, 0.0), |traffic| *traffic)
    }
}
