//! The numbers by which training and the bounds trade time for tightness. None affects whether a bound is valid.
//!
//! Users get the defaults. With the feature `internals`, `Options::tune` sets any of them by its name, and
//! `benches/studies/ablation.rs` measures what that changes.

/// Defines a struct with its defaults, and a way to set each field by name.
macro_rules! tuning {
    ($name:ident { $($(#[$reason:meta])* $field:ident: $type:ty = $default:expr,)* }) => {
        #[derive(Clone, Debug)]
        pub struct $name {
            $($(#[$reason])* pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        #[cfg(any(test, feature = "internals"))]
        impl $name {
            /// `None` if there is no such field, or if the text is no value for it.
            fn set(&mut self, name: &str, text: &str) -> Option<()> {
                match name {
                    $(stringify!($field) => self.$field = text.parse().ok()?,)*
                    _ => return None,
                }
                Some(())
            }
        }
    };
}

#[derive(Clone, Debug, Default)]
pub struct Tuning {
    pub training: TrainingTuning,
    pub inner: InnerTuning,
    pub blocks: BlockTuning,
    pub tilted: TiltedTuning,
}

#[cfg(any(test, feature = "internals"))]
impl Tuning {
    /// Sets a number of training by its name, or one of the others as `inner.NAME`, `blocks.NAME` or `tilted.NAME`.
    pub fn set(&mut self, name: &str, text: &str) -> Option<()> {
        match name.split_once('.') {
            Some(("inner", name)) => self.inner.set(name, text),
            Some(("blocks", name)) => self.blocks.set(name, text),
            Some(("tilted", name)) => self.tilted.set(name, text),
            _ => self.training.set(name, text),
        }
    }
}

tuning!(TrainingTuning {
    /// Switches for five ways to speed training up, and `tilt` is a sixth. `docs/performance.md` shows what each gains.
    twins: bool = true,
    presolve: bool = true,
    renewal: bool = true,
    refinement: bool = true,
    regularisation: bool = true,
    /// Whether a kinked terminal cost stands in the last LP as it is.
    exact_terminal_cost: bool = true,
    /// How often the policy checks a decision against the cuts of V, where training does so.
    decision_checks: usize = 8,
    /// Batches start with one path, since paths that know no cuts all learn the same. They grow to the usual size by one for
    /// each few iterations.
    early_iterations_per_path: usize = 4,
    usual_batch: usize = 4,
    /// The most paths in a batch, and the iterations that must pass for each one on the way there. Batches that grew
    /// faster than this took more iterations to the same lower bound.
    most_batch: usize = 64,
    iterations_per_path: usize = 256,
    /// The share of the forward law that stays on the probabilities, so that no outcome is starved.
    exploration: f64 = 0.1,
    /// One pass in this many is a check: it draws all listed outcomes alike, and decides by the whole LP.
    passes_per_check: u64 = 8,
    /// An outcome of this probability is worth an LP of its own, even off the path.
    likely: f64 = 0.15,
    /// A path through a cycle goes on until its discount is below one over this, and then for a random time.
    cycle_life: f64 = 10.0,
    /// The artificial box of the first pass, in units of each variable's magnitude, and its growth with each pass.
    first_box: f64 = 1e3,
    box_growth: f64 = 1.25,
    /// How often a forward decision is checked against the cuts of V. With 12 and with 40 reservoirs, four rounds cost
    /// more time than they saved.
    refinements: usize = 2,
    /// That check scans the cuts at every outcome. It pays where the LP has this many rows, and one for each outcome.
    rows_to_refine: usize = 32,
    /// A regularised trial point moves this share of the way to an earlier one.
    pull: f64 = 0.4,
    /// From this many states on it moves less. With 30 to 78, the full pull raised the lower bound a little sooner, and made the
    /// policy up to 5% dearer.
    states_for_weak_pull: usize = 20,
    weak_pull: f64 = 0.25,
    /// The most standard deviations by which the tilt of the forward law raises the cost of a path, on average.
    tilt: f64 = 1.2,
    /// With fewer states than this, neither regularisation nor that tilt gains anything.
    many_states: usize = 5,
    /// Up to this many twins, a backward pass solves them all.
    few_twins: usize = 4,
    /// Of more, it solves one in this many if their LPs are small, and one for each full number of these if they are large.
    small_twins_per_solve: usize = 10,
    large_twins_per_solve: usize = 20,
    /// From this many rows on, an LP costs several times as much as handing its cut to a few twins.
    large_twin_rows: usize = 32,
    /// The share of the choice among twins that ignores their worst-case weights.
    even_twins: f64 = 0.3,
    /// Renewals of all cuts solve at most this share of the LPs that the passes do.
    renewal_share: f64 = 0.1,
    /// They come no more often than this, in iterations, since the earliest trial points are not worth renewing.
    shortest_renewal_period: usize = 32,
    /// With costly twins, the first renewal comes after this many iterations, and the next whenever they have grown by one
    /// part in this many. On plant-level Brazil, waiting until they had doubled gave a weaker bound in the same time.
    first_twin_renewal: usize = 3,
    twin_renewal_growth: usize = 3,
    /// The points that one pass of a sweep takes: of small LPs, and of costly twins, where more would leave threads waiting.
    points_per_pass: usize = 8,
    twin_points_per_pass: usize = 2,
    /// A warm start follows this many paths by the old cuts for each old iteration, up to a limit. Their LPs carry all the
    /// old cuts, which makes them slow.
    old_paths_per_iteration: f64 = 0.2,
    most_old_paths: usize = 48,
    /// The most cuts that a pool keeps, unless stored bases need more.
    pool_capacity: usize = 4000,
    /// The memory that all cuts should level off at. Models with many nodes or states get smaller pools.
    pool_bytes: usize = 550 << 20,
    /// With fewer cuts than this, a pool forgets what it has learnt faster than training adds to it.
    least_pool_capacity: usize = 200,
    /// With fewer rows than this, the fixed costs of a solve outweigh what presolve could save.
    rows_to_presolve: usize = 24,
    /// Presolve must take away this share of the rows and columns, to pay for a second LP and for expanding its bases.
    least_presolve_gain: f64 = 0.1,
    /// Cuts that were made anew stand for this share of the old iterations. Counting them as nothing wastes time on many
    /// sweeps that are too small to raise them.
    worth_of_remade_cuts: f64 = 0.3,
    /// Each stage is cut at this many old trial points for each old iteration. From 0.1 to 0.25 the gain is about the same on
    /// the cascades and on New Zealand's system, and 1 loses.
    old_points_per_iteration: f64 = 0.15,
    /// Where stages have many regimes, the sweep still solves at most this share of the LPs that went into the old policy.
    remake_share: f64 = 0.5,
    /// The points of a stage, however short the old training was.
    least_old_points: f64 = 4.0,
});

tuning!(BlockTuning {
    /// With fewer steered states than this, joint cuts do well by themselves.
    least_states: usize = 9,
    /// A block of up to this many states is solved in moments, so a tie within it is better kept than priced.
    small_block: usize = 6,
    /// A balance among this few groups of states is part of their dynamics.
    groups_in_balance: usize = 3,
    /// A wider balance is priced only if it has from one to this many controls of its own, such as a slack, or what is bought
    /// and sold. With none, or with a whole merit order, its price swings too widely for a fixed one to be of use.
    loose_in_balance: usize = 3,
    /// Balances of up to this many quantities are looked at before all other rows.
    narrow_row: usize = 8,
    /// A block with more than this share of the states would be hardly easier than the whole.
    largest_share: f64 = 0.6,
    /// The most nodes of all blocks together. Each takes some kilobytes before it has any cut.
    most_nodes: usize = 200_000,
    /// The iterations of each block before the first joint one, and for each joint one. The policy is as good as the blocks'
    /// cuts are, so they get most of the time.
    first_iterations: usize = 32,
    iterations_per_joint: usize = 16,
    /// Prices and weights are revised after this many joint iterations, and whenever those have grown by this factor.
    first_revision: usize = 16,
    revision_growth: usize = 3,
    /// The joint paths that a revision takes its weights from.
    survey_paths: usize = 16,
    /// Blocks are given up if their sum limits less than this share of the decisions on those paths.
    least_binding: f64 = 0.25,
    /// A revision tries one set of prices for this many joint iterations so far, up to a limit.
    iterations_per_trial: usize = 4,
    most_trials: usize = 6,
    /// A trial makes all cuts anew, and then trains each block for this share of its iterations so far.
    trial_share: f64 = 0.08,
    /// The paths from which a trial estimates how much each block uses.
    usage_paths: usize = 128,
    /// The first step moves no price by more than this share of its typical size.
    first_radius: f64 = 0.25,
    /// A search ends when it expects to gain less than this share of the value, which is about the noise of a trial.
    least_gain: f64 = 3e-3,
});

tuning!(TiltedTuning {
    /// Successors are valued by their own LPs up to this many outcomes for each coordinate of the post-decision state. The cost
    /// grows with the outcomes, and the gain with the states: among few, the cuts of V lie close everywhere.
    outcomes_to_look_ahead: usize = 8,
    /// The share of the first temperature that every path keeps. With much less, some paths cool until the error of the fit
    /// rules them. At 1, all paths have one temperature.
    kept_heat: f64 = 0.3,
    /// The rest is shared out by each state's excess plus this share of the whole policy's.
    heat_floor: f64 = 0.1,
    /// The backward passes that are made from each guiding filter.
    guided_passes: usize = 2,
});

tuning!(InnerTuning {
    /// Each round has about this many times the points of the one before. All earlier rounds together then cost half as
    /// much as the last, and repay that by showing where its points should go.
    round_growth: usize = 3,
    /// A round with fewer points than this would show nothing.
    smallest_round: usize = 12,
    /// Placing the points takes about this share of a round's time.
    placing_share: f64 = 0.25,
    /// Each transition's number of points stays within this factor of the mean, either way.
    most_uneven: f64 = 2.0,
    /// The error falls about as the points to the power -2/n, where the states spread over n dimensions. Those of a large
    /// model seldom spread over more than this.
    most_dimensions: usize = 6,
    /// No control can steer a state that remembers noise, so the anchors must surround all that such states can reach. With
    /// more of them than this, finding the anchors takes longer than all of training, so `auto` leaves the method out.
    most_memory: usize = 2,
    /// A point with little weight may be valued less exactly, but none counts for less than this share of the mean. The
    /// weights come from a sample.
    least_point_weight: f64 = 0.2,
    /// The shares of an outcome's weight that come from its probability and from an even spread. The next round's upper
    /// values will rank the outcomes a little differently, and an outcome with no point near it would then rule them.
    weight_by_probability: f64 = 0.02,
    even_weight: f64 = 0.03,
    /// The states that are tried for each point that is wanted, once there is a hull to measure errors with: up to this many
    /// coordinates, and with more. With few, most of the error lies in a few states, which a small sample would miss.
    few_dimensions: usize = 3,
    states_in_few_dimensions: f64 = 10.0,
    states_in_many_dimensions: f64 = 2.5,
    /// At least this share of a round's points is new.
    least_new: f64 = 0.5,
    /// Where the cuts are flat they hide the error, so every state counts as having this share of the mean error.
    hidden_error: f64 = 0.05,
    /// A point's successors are drawn in proportion to its weight times this power of its gap, since the errors that make
    /// that gap lie among them. A gap counts for at most this many times the mean.
    gap_power: f64 = 0.7,
    most_gap: f64 = 100.0,
    /// A transition gets at least this many points, however little weight reaches it.
    fewest_points: usize = 4,
    /// Weight is followed round a cycle for this many discounted lifetimes, but for at most this many laps.
    lifetimes: f64 = 3.0,
    most_laps: usize = 24,
    /// Up to this many coordinates, every corner is an anchor from the start. Beyond, the lowest and the highest are.
    all_corners: usize = 3,
    /// Those two, and on a cycle all corners, lie at the limits of the states, if these are within this many times the
    /// size of the points.
    near_limit: f64 = 2.0,
    /// The outcomes of this many ordinary points are made feasible too.
    covered_points: usize = 3,
    /// After this many tries with new corners, the decisions that are still out of reach become anchors themselves.
    corner_tries: usize = 12,
    /// From this lap of a cycle on, a box that has to grow grows by this share more, so that the growth ends.
    overshoot_lap: usize = 2,
    overshoot: f64 = 0.25,
    /// On a cycle, the sweeps that solve LPs and lose no point.
    lp_sweeps: usize = 3,
    /// How much each outcome matters is judged at this many points. None counts for less than this share of the average,
    /// since the upper values may rank it higher than the cuts do.
    weighed_points: usize = 16,
    least_outcome_weight: f64 = 0.25,
    /// The values on a cycle have settled when what they may still move is this share of the gap.
    settled: f64 = 0.003,
    /// The most LPs in a chain. Its first takes about as long as twenty of the others.
    chain: usize = 1024,
    /// Short runs of different nodes are joined into chains of about this length.
    joined_chain: usize = 64,
    /// An LP may end above its optimum by this many times the error that its state is allowed. The test is a bound, and
    /// the true loss is many times smaller.
    lp_excess: f64 = 4.0,
});
