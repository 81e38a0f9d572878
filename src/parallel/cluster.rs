//! Ranks on several machines, joined by the communication layer of timely dataflow.

use super::{Communicator, Link, meet};
use crate::error::{Error, ErrorKind, Result, require};
use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};
use timely_communication::allocator::ProcessBuilder;
use timely_communication::allocator::zero_copy::{initialize::initialize_networking_from_sockets, stream::Stream};
use timely_communication::networking::MessageHeader;
use timely_communication::{Allocator, Bytesable, Hooks};

/// An idle rank shows this often that it is alive.
const HEARTBEAT: Duration = Duration::from_millis(200);

/// This process's place among several that make the same call to [`solve`](crate::solve).
///
/// The traffic between them is neither authenticated nor encrypted. Use a network that you trust.
#[derive(Clone, Debug)]
#[must_use]
pub struct Cluster {
    addresses: Vec<String>,
    rank: usize,
    timeout: Duration,
}

impl Cluster {
    /// One `HOST:PORT` for each rank, and this process's place in that list, from 0.
    pub fn new(addresses: impl IntoIterator<Item = impl Into<String>>, rank: usize) -> Result<Self> {
        let addresses: Vec<String> = addresses.into_iter().map(Into::into).collect();
        for (index, address) in addresses.iter().enumerate() {
            let port = address
                .rsplit_once(':')
                .filter(|parts| !parts.0.is_empty())
                .and_then(|parts| parts.1.parse::<u16>().ok());
            require!(
                port.is_some_and(|port| port > 0),
                "the address of rank {index} must be HOST:PORT, not `{address}`"
            );
            require!(!addresses[..index].contains(address), "`{address}` is listed twice");
        }
        require!(
            rank < addresses.len(),
            "{} ranks are listed, counted from 0, so there is no rank {rank}",
            addresses.len()
        );
        Ok(Self { addresses, rank, timeout: Duration::from_secs(60) })
    }

    /// How long to wait for a rank that has not come or has gone silent: a minute by default, and at least a second.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.clamp(Duration::from_secs(1), Duration::from_secs(1 << 30)), ..self }
    }

    /// The earlier name of [`Self::timeout`].
    pub fn patience(self, timeout: Duration) -> Self {
        self.timeout(timeout)
    }

    /// Connects to the others, and refuses them unless they give the same named facts.
    pub(crate) fn join(&self, facts: Vec<(String, String)>) -> Result<Communicator> {
        let sockets = meet::meet(&self.addresses, self.rank, env!("CARGO_PKG_VERSION"), self.timeout)?;
        let communicator = Communicator::linked(Box::new(Connection::open(self.clone(), sockets)?));
        communicator.agree_on(facts).map(|()| communicator)
    }
}

/// What the threads of one connection know of the sockets.
struct Health {
    lost: Vec<AtomicBool>,
    /// The senders that have sent their last byte, and whether the connection has been given up.
    flushed: AtomicUsize,
    closed: AtomicBool,
}

/// A socket that notes a failure where timely would panic.
struct Watched {
    socket: TcpStream,
    peer: usize,
    health: Arc<Health>,
    /// For the end that reads: how many of the last bytes were zero.
    zeros: Option<usize>,
}

/// timely's goodbye is a header of this many zeros.
fn goodbye_bytes() -> usize {
    MessageHeader { channel: 0, source: 0, target_lower: 0, target_upper: 0, length: 0, seqno: 0 }.header_bytes()
}

impl Drop for Watched {
    /// The reading thread drops its end after it has queued all that came before the goodbye.
    fn drop(&mut self) {
        if self.zeros.is_some() {
            self.health.lost[self.peer].store(true, SeqCst);
        }
    }
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.socket.read(buffer) {
                Ok(count) if count > 0 => {
                    let last = buffer[..count].iter().rev().position(|&byte| byte != 0);
                    self.zeros = Some(last.unwrap_or(self.zeros.unwrap_or(0) + count));
                    return Ok(count);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                _ if self.zeros >= Some(goodbye_bytes()) => return Ok(0),
                _ => break,
            }
        }
        self.health.lost[self.peer].store(true, SeqCst);
        while !self.health.closed.load(SeqCst) {
            std::thread::sleep(HEARTBEAT);
        }
        // This ends timely's reading thread without a message.
        std::panic::resume_unwind(Box::new(()))
    }
}

impl Write for Watched {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // The reading side of a broken socket reports it.
        let _ = self.socket.write_all(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Watched {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { socket: self.socket.try_clone()?, peer: self.peer, health: Arc::clone(&self.health), zeros: None })
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.socket.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        let _ = self.socket.shutdown(how);
        self.health.flushed.fetch_add(1, SeqCst);
        Ok(())
    }
}

/// The sender's rank, and its bytes. A heartbeat has none. A last byte of 1 keeps it from looking like a goodbye.
struct Message(u64, Arc<Vec<u8>>);

impl Bytesable for Message {
    fn from_bytes(bytes: timely_bytes::arc::Bytes) -> Self {
        let (rank, rest) = bytes[..bytes.len().saturating_sub(1)].split_first_chunk().unwrap_or((&[0; 8], &[]));
        Self(u64::from_le_bytes(*rank), Arc::new(rest.to_vec()))
    }

    fn length_in_bytes(&self) -> usize {
        8 + self.1.len() + 1
    }

    fn into_bytes<W: Write>(&self, writer: &mut W) {
        // timely hands over a buffer of exactly this length.
        let _ = [&self.0.to_le_bytes()[..], &self.1, &[1]].into_iter().try_for_each(|part| writer.write_all(part));
    }
}

/// What all ranks sent, or a rank that was lost.
type Reply = Result<Vec<Vec<u8>>, usize>;

struct Ends {
    requests: Sender<Vec<u8>>,
    replies: Receiver<Reply>,
    traffic: (u64, f64),
}

struct Connection {
    cluster: Cluster,
    health: Arc<Health>,
    ends: Mutex<Option<Ends>>,
    worker: Option<JoinHandle<()>>,
}

impl Connection {
    fn open(cluster: Cluster, sockets: Vec<Option<TcpStream>>) -> Result<Self> {
        let failed = |error: io::Error| Error::new(ErrorKind::Cluster, format!("cannot connect the ranks: {error}"));
        let health = Arc::new(Health {
            lost: sockets.iter().map(|_| false.into()).collect(),
            flushed: 0.into(),
            closed: false.into(),
        });
        sockets
            .iter()
            .flatten()
            .try_for_each(|socket| socket.set_read_timeout(Some(cluster.timeout)))
            .map_err(failed)?;
        let watch = |(peer, socket): (usize, Option<TcpStream>)| {
            socket.map(|socket| Watched { socket, peer, health: Arc::clone(&health), zeros: None })
        };
        let hooks = Hooks::default();
        let local = ProcessBuilder::new_typed_vector(1, hooks.refill.clone(), hooks.spill.clone());
        let watched = sockets.into_iter().enumerate().map(watch).collect();
        let (mut builders, guard) =
            initialize_networking_from_sockets(local, watched, cluster.rank, 1, hooks).map_err(failed)?;
        // The guard would wait for ranks that may be gone. `drop` below waits for our own last bytes only.
        std::mem::forget(guard);
        let (builder, shared) = (builders.remove(0), Arc::clone(&health));
        let ((requests, inbox), (outbox, replies)) = (mpsc::channel(), mpsc::channel());
        let worker = std::thread::spawn(move || serve(Allocator::Tcp(builder.build()), &inbox, &outbox, &shared));
        Ok(Self {
            cluster,
            health,
            ends: Mutex::new(Some(Ends { requests, replies, traffic: (0, 0.0) })),
            worker: Some(worker),
        })
    }
}

/// Runs timely's one worker, which cannot move between threads.
fn serve(mut allocator: Allocator, requests: &Receiver<Vec<u8>>, replies: &Sender<Reply>, health: &Health) {
    let (rank, ranks) = (allocator.index(), allocator.peers());
    let (mut senders, mut receiver) = allocator.allocate::<Message>(0);
    let mut arrived: Vec<VecDeque<Vec<u8>>> = vec![VecDeque::new(); ranks];
    let (mut waiting, mut last_sent) = (false, Instant::now());
    loop {
        let bytes = match requests.recv_timeout(if waiting { Duration::ZERO } else { HEARTBEAT }) {
            Ok(bytes) => Arc::new(bytes),
            Err(RecvTimeoutError::Timeout) => Arc::default(),
            Err(RecvTimeoutError::Disconnected) => return,
        };
        waiting |= !bytes.is_empty();
        if !bytes.is_empty() || last_sent.elapsed() >= HEARTBEAT {
            for (_, sender) in senders.iter_mut().enumerate().filter(|sender| sender.0 != rank) {
                sender.send(Message(rank as u64, Arc::clone(&bytes)));
                sender.done();
            }
            last_sent = Instant::now();
        }
        // A rank's last message is queued before it is marked as lost, so the marks are read first.
        let lost: Vec<bool> = health.lost.iter().map(|lost| lost.load(SeqCst)).collect();
        allocator.receive();
        while let Some(Message(from, bytes)) = receiver.recv() {
            arrived
                .get_mut(from as usize)
                .filter(|_| !bytes.is_empty())
                .into_iter()
                .for_each(|queue| queue.push_back(bytes.to_vec()));
        }
        allocator.events().borrow_mut().clear();
        allocator.release();
        let missing = || (0..ranks).filter(|&other| other != rank && arrived[other].is_empty());
        let reply = match (waiting, missing().find(|&other| lost[other]), missing().next()) {
            (false, ..) => continue,
            (true, Some(other), _) => Err(other),
            (true, None, None) => Ok(arrived.iter_mut().map(|queue| queue.pop_front().unwrap_or_default()).collect()),
            (true, None, Some(_)) => {
                allocator.await_events(Some(HEARTBEAT / 4));
                continue;
            }
        };
        waiting = replies.send(reply).is_err();
    }
}

impl Link for Connection {
    fn place(&self) -> (usize, usize) {
        (self.cluster.rank, self.cluster.addresses.len())
    }

    fn exchange(&self, bytes: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        let (started, sent) = (Instant::now(), (bytes.len() * (self.place().1 - 1)) as u64);
        let reply = self.ends.lock().ok().and_then(|mut ends| {
            let ends = ends.as_mut()?;
            let reply = ends.requests.send(bytes).ok().and_then(|()| ends.replies.recv().ok());
            ends.traffic = (ends.traffic.0 + sent, ends.traffic.1 + started.elapsed().as_secs_f64());
            reply
        });
        let who = match reply {
            Some(Ok(all)) => return Ok(all),
            Some(Err(rank)) => format!("rank {rank} ({})", self.cluster.addresses[rank]),
            None => "the connection to the other ranks".into(),
        };
        Err(Error::new(
            ErrorKind::Cluster,
            format!("{who} was lost; `--resume` goes on from the last saved policy, on any number of ranks"),
        ))
    }

    fn is_broken(&self) -> bool {
        self.health.lost.iter().any(|lost| lost.load(SeqCst))
    }

    fn traffic(&self) -> (u64, f64) {
        self.ends.lock().ok().and_then(|ends| Some(ends.as_ref()?.traffic)).unwrap_or_default()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.ends = Mutex::new(None);
        self.worker.take().map(JoinHandle::join);
        let started = Instant::now();
        while self.health.flushed.load(SeqCst) + 1 < self.place().1 && started.elapsed() < Duration::from_secs(5) {
            std::thread::sleep(Duration::from_millis(1));
        }
        self.health.closed.store(true, SeqCst);
    }
}
