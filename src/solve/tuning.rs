//! The numbers by which the scheduler trades time for tightness. None of them affects whether a bound is valid.
//!
//! They were set on the runs in the tightness table of `docs/method/bounds.md`.

/// The iterations before the first bounds. Easy models have converged by then.
pub const FIRST_ROUND: usize = 32;
/// Each round trains this many times as long as all before it. Rounds serve only to stop early, so they are more
/// frequent when the user has asked for a gap.
pub const GROWTH: usize = 4;
pub const GROWTH_TO_A_GAP: usize = 2;
/// Under a time limit, the rounds end at about this share of it, and the rest is planned as a whole.
pub const TRIAL_SHARE: f64 = 0.04;
pub const TRIAL_SHARE_TO_A_GAP: f64 = 0.25;
/// The run plans for this share of the time limit, and keeps the rest for the reference bound and for being late.
pub const PLANNED_SHARE: f64 = 0.99;

/// With no limit, a run aims for this gap in percent where the tree is too large to walk.
pub const DEFAULT_GAP: f64 = 0.0005;
/// Before this many iterations, gaps move too erratically to judge a method or to call a run stalled.
pub const SETTLED: usize = 1024;
/// A round has made progress if the lower bound rose, or the gap fell below this share of what it was.
pub const PROGRESS: f64 = 0.95;
/// A run has stalled after this many rounds in a row without progress.
pub const STALLED_ROUNDS: usize = 2;
/// A method whose gap only more points can narrow leaves the race at this many times the best gap.
pub const HOPELESS: f64 = 4.0;
/// A sampled method guides the training while its gap is within this factor of the best.
pub const GUIDING_GAP: f64 = 2.0;
/// A certified method gets the last of the time even if it promises this many times the gap of a sampled one, which
/// can still fail its diagnostics at the end.
pub const CERTIFICATE_WORTH: f64 = 1.5;

/// A gap is extrapolated to at most this many times the time behind it. The first readings fall much faster than later ones.
pub const FORESIGHT: f64 = 5.0;

/// How the effort of a bound follows the training, so that it takes about as long.
pub struct EffortRule {
    /// The fewest iterations for each point or path.
    pub iterations_each: f64,
    /// The least effort in an early round, and in the last.
    pub least: (usize, usize),
    /// The effort below which the method shows nothing, and the effort that its preparations are worth.
    pub useful: usize,
    pub overhead: usize,
    /// The effort that fits into some time grows as this power of the time, since larger sets are slower to search.
    pub growth: f64,
}
pub const POINTS: EffortRule =
    EffortRule { iterations_each: 4.0, least: (32, 128), useful: 12, overhead: 16, growth: 0.77 };
/// Up to this many points a stage, searching them takes little of an LP's time, so time grows in proportion to them.
pub const FEW_POINTS: f64 = 512.0;
pub const PATHS: EffortRule =
    EffortRule { iterations_each: 2.0, least: (128, 512), useful: 128, overhead: 128, growth: 0.9 };
/// Where a point is more work than that, the bound does this many times the work of the training.
pub const BOUNDING_WORK: f64 = 2.0;
/// An early round leaves out a bound that is more work than the training so far, unless it takes fewer small LPs than this.
pub const CHEAP_BOUND_LPS: f64 = 5e4;
/// The least effort of the last round is cut down to this many.
pub const LAST_ROUND_LPS: f64 = 1e6;
/// More paths than this no longer narrow a sampled bound.
pub const MOST_PATHS: usize = 1 << 20;

/// The reference bound gets at least this many small LPs, or one path for this many iterations.
pub const REFERENCE_LPS: f64 = 2e4;
pub const ITERATIONS_PER_REFERENCE_PATH: usize = 3;
/// It gets at most this share of a time limit, and this share of the error probability that is left at the end.
pub const REFERENCE_TIME: f64 = 0.015;
pub const REFERENCE_SIGNIFICANCE: f64 = 0.1;
/// Its normal limit needs the first of these counts of paths, and the paper uses the second.
pub const REFERENCE_PATHS: (usize, usize) = (30, 3000);

/// Shares of the time that is left after the rounds: for more training, for a trial of each method, and for the last
/// bound if that is a sampled one.
pub const FINAL_TRAINING: f64 = 0.2;
pub const FINAL_TRIAL: f64 = 0.04;
pub const FINAL_SAMPLING: f64 = 0.2;
/// Where that holds fewer than this many paths, its allowances would make much of the gap, so it gets up to this share.
pub const AMPLE_PATHS: f64 = 2048.0;
pub const MOST_FINAL_SAMPLING: f64 = 0.4;
/// A method is not tried at all if its least useful effort would take more than this share of the time that is left.
pub const FIRST_TRY: f64 = 0.6;
/// Its filters do not look ahead if that would take more than this share.
pub const FIRST_LOOK_AHEAD: f64 = 0.25;
/// If a bound on points leads, it first gets a round with this share of the time that is left, which shows where the
/// last round's points should go.
pub const MIDDLE_ROUND: f64 = 0.17;
/// Training then gets a share of the rest between these, by how fast the lower bound still rises.
pub const LATE_TRAINING: (f64, f64) = (0.05, 0.7);
/// A gap that falls by less than this power of the time for points is the lower bound's fault.
pub const FLAT: f64 = 0.03;
/// The lower bound's rise for each growth of the time will be about this share of what it has been in the finale.
pub const SLOWING: f64 = 0.4;
/// A bound that is lost if it runs late aims for this share of its time.
pub const MARGIN: f64 = 0.8;
/// One that drops points instead aims for this share. Dropped points do more harm than points that were never placed,
/// since the others were chosen to rely on them.
pub const PACED_MARGIN: f64 = 0.95;
/// A sampled bound times its own pilots and takes no more paths than will fit, so it is offered more than that.
pub const PATHS_MARGIN: f64 = 1.25;
/// A last bound that fails in a way that can be repaired is tried again up to this many times.
pub const RETRIES: usize = 3;
/// A trial is repeated with more effort up to this many times, until it is long enough to predict from.
pub const TRIALS: usize = 3;

/// Each step of a bound slows down as this power of the iterations, since the pools of cuts grow.
pub const POOL_SLOWDOWN: f64 = 0.3;

/// The policies are measured for at least this share of a time limit.
pub const ESTIMATE_SHARE: f64 = 0.02;

/// With integers, looking further ahead is tried while the programs of all decisions have at most this many rows and columns
/// together, and until this many depths in a row have gained nothing.
pub const LOOK_AHEAD_WORK: f64 = 2e6;
pub const FRUITLESS_DEPTHS: usize = 2;

/// A model of two stages is trained by its own method for at most this many rounds, and this share of a time limit.
pub const MOST_TWO_STAGE_ROUNDS: usize = 2000;
pub const TWO_STAGE_SHARE: f64 = 0.85;
