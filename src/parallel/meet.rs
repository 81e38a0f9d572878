//! Opens one socket to each other rank. timely's own version of this waits for ever and prints as it waits.

use crate::error::{Error, ErrorKind, Result, list, require};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

const GREETING_BYTES: usize = 64;
const RETRY: Duration = Duration::from_millis(20);
const GREETING_WAIT: Duration = Duration::from_secs(2);

/// What a rank says of itself. Its layout must never change, so that any two versions can tell each other apart.
struct Greeting {
    rank: usize,
    ranks: usize,
    version: String,
}

impl Greeting {
    fn send(&self, socket: &mut TcpStream) -> Option<()> {
        let text = format!("{:<GREETING_BYTES$}", format!("riskbound {} {} {}", self.rank, self.ranks, self.version));
        socket.set_nodelay(true).and_then(|()| socket.write_all(&text.as_bytes()[..GREETING_BYTES])).ok()
    }

    fn receive(socket: &mut TcpStream, wait: Duration) -> Option<Self> {
        let mut bytes = [0; GREETING_BYTES];
        socket
            .set_nonblocking(false)
            .and_then(|()| socket.set_read_timeout(Some(wait)))
            .and_then(|()| socket.read_exact(&mut bytes))
            .ok()?;
        let mut words = std::str::from_utf8(&bytes).ok()?.strip_prefix("riskbound ")?.split_whitespace();
        Some(Self {
            rank: words.next()?.parse().ok()?,
            ranks: words.next()?.parse().ok()?,
            version: words.next()?.into(),
        })
    }
}

/// Each rank calls those before it, and is called by those after it. It listens on its own address only.
pub fn meet(addresses: &[String], rank: usize, version: &str, timeout: Duration) -> Result<Vec<Option<TcpStream>>> {
    let own = Greeting { rank, ranks: addresses.len(), version: version.into() };
    let listener =
        TcpListener::bind(&addresses[rank]).and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
    let listener = listener.map_err(|error| {
        Error::new(ErrorKind::Cluster, format!("rank {rank} cannot listen on {}: {error}", addresses[rank]))
    })?;
    let mut peers: Vec<Option<(TcpStream, Greeting)>> = addresses.iter().map(|_| None).collect();
    let started = Instant::now();
    let absent = |peers: &[Option<_>]| {
        (0..addresses.len()).filter(|&other| other != rank && peers[other].is_none()).collect::<Vec<_>>()
    };
    while let (Some(&next), Some(left)) = (absent(&peers).first(), timeout.checked_sub(started.elapsed())) {
        let met = if next < rank {
            let socket = addresses[next]
                .to_socket_addrs()
                .into_iter()
                .flatten()
                .find_map(|to| TcpStream::connect_timeout(&to, GREETING_WAIT).ok());
            socket.and_then(|mut socket| {
                own.send(&mut socket)
                    .and_then(|()| Greeting::receive(&mut socket, left + RETRY))
                    .map(|other| (socket, other))
            })
        } else {
            listener.accept().ok().and_then(|(mut socket, _)| {
                Greeting::receive(&mut socket, GREETING_WAIT)
                    .filter(|_| own.send(&mut socket).is_some())
                    .map(|other| (socket, other))
            })
        };
        let Some((socket, other)) = met else {
            std::thread::sleep(RETRY);
            continue;
        };
        require!(
            other.ranks == own.ranks,
            "the hosts file of rank {} lists {} ranks, and that of rank {rank} lists {}",
            other.rank,
            other.ranks,
            own.ranks
        );
        require!(absent(&peers).contains(&other.rank), "two processes claim rank {}", other.rank);
        let place = other.rank;
        peers[place] = Some((socket, other));
    }
    for (_, other) in peers.iter().flatten() {
        require!(
            other.version == version,
            "the ranks differ in their version: rank {} runs {}, and rank {rank} runs {version}",
            other.rank,
            other.version
        );
    }
    let missing = list(absent(&peers).into_iter().map(|other| format!("rank {other} ({})", addresses[other])));
    if !missing.is_empty() {
        return Err(Error::new(
            ErrorKind::Cluster,
            format!("these did not come within {} s: {missing}", timeout.as_secs_f64()),
        ));
    }
    Ok(peers.into_iter().map(|peer| peer.map(|peer| peer.0)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ranks_name_a_difference_in_version() {
        let listeners = [0, 1].map(|_| TcpListener::bind("127.0.0.1:0").unwrap());
        let addresses = listeners.map(|listener| listener.local_addr().unwrap().to_string());
        std::thread::scope(|scope| {
            let addresses = &addresses;
            let ranks = [(0, "1.0.0"), (1, "1.1.0")]
                .map(|(rank, version)| scope.spawn(move || meet(addresses, rank, version, Duration::from_secs(20))));
            for rank in ranks {
                let message = rank.join().unwrap().unwrap_err().to_string();
                assert!(message.contains("1.0.0") && message.contains("1.1.0"), "{message}");
            }
        });
    }
}
