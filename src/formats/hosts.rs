//! The hosts file of a cluster.

use crate::error::Result;
use crate::parallel::Cluster;
use std::path::Path;

impl Cluster {
    /// Reads one `HOST:PORT` line for each rank. Empty lines and `#` comments do not count.
    pub fn from_hosts_file(path: impl AsRef<Path>, rank: usize) -> Result<Self> {
        let text = crate::formats::io::text::read(path.as_ref())?.text;
        let lines =
            text.lines().filter_map(|line| line.split('#').next()).map(str::trim).filter(|line| !line.is_empty());
        Self::new(lines, rank).map_err(|error| error.at(path.as_ref().display()))
    }
}
