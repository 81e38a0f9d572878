//! Runs the library's work without the GIL, and turns its errors and panics into exceptions.
//!
//! Python handles signals only on its main thread, and many MPI libraries want their calls there too. So long work runs
//! on a thread of its own, and sends its events and its messages for other ranks to the thread that called.

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use riskbound::{ErrorKind, Event, Exchange, Options};
use serde_json::{Value, json};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// How long Ctrl-C may go unnoticed.
const SIGNAL_DELAY: Duration = Duration::from_millis(100);
/// As much as a main thread usually has.
const STACK_BYTES: usize = 8 << 20;

fn exception(py: Python, class: &str, message: &str) -> PyErr {
    let made = py.import("riskbound._errors").and_then(|module| module.getattr(class)?.call1((message,)));
    made.map_or_else(|error| error, PyErr::from_value)
}

pub fn check<T>(py: Python, result: riskbound::Result<T>) -> PyResult<T> {
    crate::risk::take_failure().map_or(Ok(()), Err)?;
    result.map_err(|error| {
        let class = match error.kind() {
            ErrorKind::Input => "InputError",
            ErrorKind::Infeasible => "InfeasibleError",
            ErrorKind::Unbounded => "UnboundedError",
            ErrorKind::Output => "OutputError",
            ErrorKind::Numerical => "NumericalError",
            ErrorKind::Cluster => "ClusterError",
            _ => "Error",
        };
        exception(py, class, &error.to_string())
    })
}

pub fn warn(py: Python, notes: &[String]) -> PyResult<()> {
    for note in notes {
        let category = py.import("riskbound._errors")?.getattr("ModelWarning")?;
        py.import("warnings")?.call_method1("warn", (note, category, 2))?;
    }
    Ok(())
}

fn internal(py: Python, panic: Box<dyn std::any::Any + Send>) -> PyErr {
    let cause = panic
        .downcast_ref::<String>()
        .map(String::as_str)
        .or(panic.downcast_ref::<&str>().copied())
        .unwrap_or("no cause is known");
    exception(py, "InternalError", &format!("this is a fault in riskbound; please report it: {cause}"))
}

/// Runs short work on this thread.
pub fn released<T: Send>(py: Python, work: impl FnOnce() -> riskbound::Result<T> + Send) -> PyResult<T> {
    check(py, py.detach(|| catch_unwind(AssertUnwindSafe(work))).map_err(|panic| internal(py, panic))?)
}

/// The Python side of some long work.
#[derive(Default, FromPyObject)]
#[pyo3(from_item_all)]
pub struct Listeners {
    /// Gets each event as JSON, and returns whether to stop.
    observer: Option<Py<PyAny>>,
    /// This rank, the number of ranks, and the function that gathers bytes from all.
    ranks: Option<(usize, usize, Py<PyAny>)>,
}

enum Message {
    Event(Value),
    Gather(Vec<u8>, Sender<Result<Vec<Vec<u8>>, String>>),
    Done,
}

/// The working thread's line to the thread that called.
#[derive(Clone)]
pub struct Line {
    sender: Sender<Message>,
    interrupt: Arc<AtomicBool>,
    place: Option<(usize, usize)>,
}

impl Line {
    pub fn interrupt(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.interrupt)
    }

    pub fn tell(&self, event: Value) {
        // The other end listens until the work has ended.
        let _ = self.sender.send(Message::Event(event));
    }

    /// Lets a run hear Ctrl-C, tell its events, and reach the other ranks.
    pub fn attach(&self, options: Options) -> Options {
        self.exchange()
            .into_iter()
            .fold(options.interrupt(self.interrupt()).observer(self.observer()), Options::exchange)
    }

    fn observer(&self) -> impl Fn(&Event) + Send + Sync + use<> {
        let line = self.clone();
        move |event| {
            match *event {
            Event::Trained { iterations, bound, .. } => line.tell(json!({ "kind": "trained", "iterations": iterations, "bound": bound })),
            Event::Bounding { method, fraction, .. } => line.tell(json!({ "kind": "bounding", "method": method.to_string(), "fraction": fraction })),
            Event::Bounded(bound) => line.tell(json!({ "kind": "bounded", "method": bound.method.to_string(), "bound": bound.value, "status": bound.status.to_string() })),
            _ => {}
        }
        }
    }

    pub fn exchange(&self) -> Option<Arc<dyn Exchange>> {
        self.place.map(|_| Arc::new(self.clone()) as _)
    }
}

impl Exchange for Line {
    fn rank(&self) -> usize {
        self.place.map_or(0, |place| place.0)
    }

    fn ranks(&self) -> usize {
        self.place.map_or(1, |place| place.1)
    }

    fn all_gather(&self, bytes: Vec<u8>) -> std::io::Result<Vec<Vec<u8>>> {
        let (sender, reply) = mpsc::channel();
        self.sender.send(Message::Gather(bytes, sender)).map_err(|error| std::io::Error::other(error.to_string()))?;
        reply.recv().map_err(std::io::Error::other)?.map_err(std::io::Error::other)
    }
}

/// Runs long work. Ctrl-C raises its interrupt flag, and the work then ends as it sees fit. Any other exception from a
/// signal handler or a listener does the same, and is raised once the work has ended.
pub fn attended<T: Send>(py: Python, listeners: &Listeners, work: impl FnOnce(&Line) -> T + Send) -> PyResult<T> {
    let (sender, receiver) = mpsc::channel();
    let line =
        Line { sender, interrupt: Arc::default(), place: listeners.ranks.as_ref().map(|ranks| (ranks.0, ranks.1)) };
    let (receiver, mut raised) = (Mutex::new(receiver), None);
    let result = std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || {
            let result = catch_unwind(AssertUnwindSafe(|| work(&line)));
            let _ = line.sender.send(Message::Done);
            result
        })?;
        loop {
            let message = py.detach(|| {
                receiver.lock().map_or(Err(RecvTimeoutError::Disconnected), |own| own.recv_timeout(SIGNAL_DELAY))
            });
            let stop = match message {
                Ok(Message::Done) | Err(RecvTimeoutError::Disconnected) => break,
                Ok(Message::Event(event)) if raised.is_none() => listeners.observe(py, &event),
                Ok(Message::Gather(bytes, reply)) => {
                    let _ = reply.send(listeners.gather(py, &bytes).map_err(|error| error.value(py).to_string()));
                    Ok(false)
                }
                _ => Ok(false),
            };
            let stop = stop.and_then(|stop| py.check_signals().map(|()| stop));
            line.interrupt.fetch_or(!matches!(stop, Ok(false)), Ordering::Relaxed);
            raised = raised.take().or(stop.err().filter(|error| !error.is_instance_of::<PyKeyboardInterrupt>(py)));
        }
        worker.join().flatten().map_err(|panic| internal(py, panic))
    });
    raised.map_or(result, Err)
}

impl Listeners {
    fn observe(&self, py: Python, event: &Value) -> PyResult<bool> {
        self.observer.as_ref().map_or(Ok(false), |observer| observer.call1(py, (event.to_string(),))?.is_truthy(py))
    }

    fn gather(&self, py: Python, bytes: &[u8]) -> PyResult<Vec<Vec<u8>>> {
        let Some((.., gather)) = &self.ranks else { return Ok(vec![bytes.into()]) };
        let all: Vec<Bound<PyBytes>> = gather.bind(py).call1((PyBytes::new(py, bytes),))?.extract()?;
        Ok(all.iter().map(|message| message.as_bytes().into()).collect())
    }
}
