//! The settings of a run, and the events that it reports.

use crate::error::{Result, require};
use crate::limits;
use crate::log::{Bound, BoundMethod};
use crate::settings::{CutKind, Formulation, LpMode, TrainingSettings};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// Which bounds a run computes beside the cuts' own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BoundChoice {
    /// Those that suit the problem. The best that stands is reported.
    #[default]
    Auto,
    /// This one only.
    Only(BoundMethod),
    /// None.
    None,
}

/// Something that happened during a run.
///
/// ```
/// use riskbound::{Event, Options};
///
/// let options = Options::new().observer(|event| {
///     if let Event::Bounded(bound) = event {
///         eprintln!("{}: {:?}, {}", bound.method, bound.value, bound.status);
///     }
/// });
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A batch of iterations has ended.
    #[non_exhaustive]
    Trained {
        /// The iterations so far.
        iterations: usize,
        /// The cuts' bound in the model's sense, once it is finite.
        bound: Option<f64>,
    },
    /// A batch of iterations is taking a while. This comes about twice a second until it ends.
    #[non_exhaustive]
    Training {
        /// The iterations before this batch.
        iterations: usize,
    },
    /// A bound is being computed.
    #[non_exhaustive]
    Bounding {
        /// Its method.
        method: BoundMethod,
        /// About how much of it is done, from 0 to 1.
        fraction: f64,
    },
    /// A bound has been computed.
    Bounded(&'a Bound),
}

type Observer = Arc<dyn Fn(&Event) + Send + Sync>;

/// The settings of [`solve`](crate::solve).
///
/// With no limit and no gap, a run stops when the bounds meet, when they stall, or after an effort that depends on
/// the model's size alone. Without a time limit, one seed gives the same numbers on any number of threads.
///
/// ```
/// use riskbound::Options;
/// use std::time::Duration;
///
/// let options = Options::new().gap_percent(2.0).time_limit(Duration::from_secs(60)).seed(7);
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Options {
    pub(crate) iterations: Option<usize>,
    pub(crate) time_limit: Option<Duration>,
    /// When the time limit began to count, if that was before the call.
    pub(crate) started: Option<std::time::Instant>,
    pub(crate) gap_percent: Option<f64>,
    pub(super) bound: BoundChoice,
    pub(super) paths: Option<usize>,
    pub(super) points: Option<usize>,
    pub(super) replications: Option<usize>,
    confidence: Option<f64>,
    method: Option<Formulation>,
    lp: Option<LpMode>,
    cuts: Option<CutKind>,
    pub(super) start: Option<Arc<crate::trained::Policy>>,
    pub(super) shift: Option<usize>,
    pub(super) exchange: Option<Arc<dyn crate::parallel::Exchange>>,
    pub(crate) seed: Option<u64>,
    batch: Option<usize>,
    convex_tolerance: Option<f64>,
    pub(crate) threads: Option<usize>,
    pub(super) save_to: Option<PathBuf>,
    pub(super) save_every: Option<Duration>,
    pub(super) outlive_failed_saves: bool,
    /// Whether the policy is of no interest, so that its value need not be estimated.
    pub(crate) only_trains: bool,
    pub(crate) interrupt: Option<Arc<AtomicBool>>,
    pub(super) observer: Option<Observer>,
    pub(super) tuning: crate::tuning::Tuning,
    #[cfg(feature = "cluster")]
    pub(super) cluster: Option<crate::parallel::Cluster>,
}

macro_rules! setters {
    ($($(#[$attribute:meta])* $name:ident: $type:ty;)*) => {$(
        $(#[$attribute])*
        pub fn $name(mut self, $name: $type) -> Self {
            self.$name = $name.into();
            self
        }
    )*};
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Stops after this many iterations, each one forward path and its backward pass.
        iterations: usize;
        /// Ends the whole run, bounds included, within about this time.
        time_limit: Duration;
        /// Stops once the gap has been shown to be at most this.
        gap_percent: f64;
        /// Which bounds to compute. The default is [`BoundChoice::Auto`].
        bound: BoundChoice;
        /// The paths of each statistical bound. By default they grow with the training.
        paths: usize;
        /// The points for each stage of the inner bound. By default they grow with the training.
        points: usize;
        /// The confidence of all statistical bounds of the run together. The default is 0.95.
        confidence: f64;
        /// What the cuts approximate. The default is [`Formulation::Cuts`].
        method: Formulation;
        /// Who solves the stage LPs. The default is [`LpMode::Auto`].
        lp: LpMode;
        /// The kind of cut for stages with integer decisions. The default is [`CutKind::Auto`].
        cuts: CutKind;
        /// With [`Self::start_from`], how many stages have passed: the old stage `shift + 1` is the new stage 1. By default
        /// the calendars tell, and without them it is 0.
        shift: usize;
        /// Also solves this many fresh samples of the model's laws, for [`Solution::replications`](crate::Solution).
        replications: usize;
        /// The seed of training, of the bounds and of replications. The default is 0. The model's own sample has another.
        seed: u64;
        /// The paths that are trained side by side, which is the most threads that training can use. By default it
        /// grows from 1 to 64.
        batch: usize;
        /// How closely tangents follow a smooth convex term, relative to its size. The default is 1e-7.
        convex_tolerance: f64;
        /// The number of threads. The default is one for each core.
        threads: usize;
        /// The least time between two saves during the run. The default is a minute.
        save_every: Duration;
        /// Whether a run goes on after a save has failed, and returns its result with
        /// [`Solution::save_error`](crate::Solution) set. By default it ends with that error.
        outlive_failed_saves: bool;
        /// When this becomes true, the run stops, saves, and returns the bounds so far.
        interrupt: Arc<AtomicBool>;
        /// Shares the work with other machines, each of which makes the same call.
        #[cfg(feature = "cluster")]
        cluster: crate::parallel::Cluster;
    }

    /// Starts from the policy of a model that has changed since, such as yesterday's. Cuts are kept where nothing from
    /// their stage on has changed. Elsewhere they are made again at the old trial points. No old bound is kept.
    pub fn start_from(self, policy: impl Into<Arc<crate::trained::Policy>>) -> Self {
        Self { start: Some(policy.into()), ..self }
    }

    /// Shares the work with other processes, each of which makes the same call. Unlike a cluster of hosts, this leaves it
    /// to the caller to carry the messages.
    pub fn exchange(self, exchange: Arc<dyn crate::parallel::Exchange>) -> Self {
        Self { exchange: Some(exchange), ..self }
    }

    /// Saves the policy to a file, at intervals and at the end.
    pub fn save_to(self, path: impl Into<PathBuf>) -> Self {
        Self { save_to: Some(path.into()), ..self }
    }

    /// Calls a function, from any thread, as the run goes on. The library itself prints nothing.
    pub fn observer(self, observer: impl Fn(&Event) + Send + Sync + 'static) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    /// Sets a number of `src/tuning.rs` for a new policy, by its name. `Tuning::set` lists the prefixes.
    #[cfg(any(test, feature = "internals"))]
    #[doc(hidden)]
    pub fn tune(mut self, name: &str, value: &str) -> Result<Self> {
        require!(self.tuning.set(name, value).is_some(), "there is no tuning number `{name}` that can be `{value}`");
        Ok(self)
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupt.as_ref().is_some_and(|flag| flag.load(std::sync::atomic::Ordering::Relaxed))
    }

    /// Whether nothing says when to stop.
    pub(crate) fn is_unlimited(&self) -> bool {
        self.iterations.is_none() && self.time_limit.is_none() && self.gap_percent.is_none()
    }

    /// The probability that the run's statistical claim is wrong.
    pub(super) fn significance(&self) -> f64 {
        1.0 - self.stated_confidence()
    }

    /// One less that, without the rounding.
    pub(super) fn stated_confidence(&self) -> f64 {
        self.confidence.unwrap_or(0.95)
    }

    /// The settings that train a fresh sample in the same way, and do nothing else.
    pub(super) fn for_replication(&self, iterations: usize, time_limit: Option<Duration>) -> Self {
        let Self { method, lp, cuts, seed, batch, convex_tolerance, .. } = *self;
        let training = Self { method, lp, cuts, seed, batch, convex_tolerance, time_limit, ..Self::default() };
        let (interrupt, observer, tuning) = (self.interrupt.clone(), self.observer.clone(), self.tuning.clone());
        Self {
            interrupt,
            observer,
            tuning,
            only_trains: true,
            ..training.iterations(iterations).bound(BoundChoice::None)
        }
    }

    /// A recipe with the settings that were given in place of its own.
    pub(super) fn settings(&self, base: TrainingSettings) -> TrainingSettings {
        TrainingSettings {
            method: self.method.unwrap_or(base.method),
            lp: self.lp.unwrap_or(base.lp),
            cuts: self.cuts.unwrap_or(base.cuts),
            seed: self.seed.unwrap_or(base.seed),
            batch: self.batch.or(base.batch),
            convex_tolerance: self.convex_tolerance.unwrap_or(base.convex_tolerance),
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        require!(self.shift.is_none() || self.start.is_some(), "a shift needs a policy to start from");
        let counts = [
            ("iterations", self.iterations, 1, usize::MAX >> 32),
            ("paths", self.paths, 2, limits::SAMPLES),
            ("points", self.points, 1, limits::SAMPLES),
            ("replications", self.replications, 2, limits::REPLICATIONS),
            ("paths in a batch", self.batch, 1, limits::BATCH),
        ];
        for (name, count, least, most) in counts {
            require!(
                count.is_none_or(|count| (least..=most).contains(&count)),
                "the number of {name} must be from {least} to {most}"
            );
        }
        require!(
            self.confidence.is_none_or(|c| (0.5..=0.999_999).contains(&c)),
            "the confidence must be from 0.5 to 0.999999, as in 0.95"
        );
        let is_shared = self.exchange.is_some();
        #[cfg(feature = "cluster")]
        let is_shared = is_shared || self.cluster.is_some();
        require!(self.replications.is_none() || !is_shared, "replications run on one machine");
        require!(self.gap_percent.is_none_or(|gap| gap >= 0.0), "the gap must be a percentage of at least 0");
        require!(
            self.gap_percent.is_none() || self.bound != BoundChoice::None,
            "a gap cannot be shown without a bound"
        );
        require!(self.time_limit.is_none_or(|limit| !limit.is_zero()), "the time limit must be positive");
        require!(
            self.convex_tolerance.is_none_or(|t| (1e-12..=0.1).contains(&t)),
            "the convex tolerance must be from 1e-12 to 0.1"
        );
        Ok(())
    }

    /// The settings that all ranks must share, by name.
    pub(super) fn shared(&self) -> Vec<(String, String)> {
        let settings = [
            ("iteration limit", format!("{:?}", self.iterations)),
            ("time limit", format!("{:?}", self.time_limit)),
            ("gap", format!("{:?}", self.gap_percent)),
            ("bound", format!("{:?}", self.bound)),
            ("number of paths", format!("{:?}", self.paths)),
            ("number of points", format!("{:?}", self.points)),
            ("confidence", format!("{:?}", self.confidence)),
        ];
        settings.into_iter().map(|(name, value)| (name.into(), value)).collect()
    }
}

impl std::fmt::Debug for Options {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Options");
        fields
            .field("iterations", &self.iterations)
            .field("time_limit", &self.time_limit)
            .field("gap_percent", &self.gap_percent);
        fields.field("bound", &self.bound).finish_non_exhaustive()
    }
}
