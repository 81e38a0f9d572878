use super::*;
use std::time::Duration;

/// The gap of the inner bound by its points, and that of the tilted one by the iterations and its paths.
#[derive(Clone, Copy)]
struct Gaps {
    inner: fn(f64) -> f64,
    tilted: fn(f64, f64) -> f64,
}

const BY_EFFORT: Gaps = Gaps { inner: |points| 10.0 / points, tilted: |_, paths| 10.0 / paths };

struct Pretended {
    state: RunState,
    reason: StopReason,
    /// The error probability that was spent, and the seconds that went into the inner bound.
    spent: f64,
    inner_seconds: f64,
    winner: BoundMethod,
}

fn usual_plan() -> RunPlan {
    RunPlan {
        candidates: vec![(BoundMethod::Inner, Effort::Points), (BoundMethod::Tilted, Effort::Paths)],
        reference: Some(BoundMethod::Pathwise),
        default_iterations: 500,
        path_cost: 10.0,
        filter_path_cost: 10.0,
        iteration_cost: 10.0,
        point_cost: 20.0,
        cyclic: false,
        is_solved: false,
        has_slow_batches: false,
    }
}

/// Follows a schedule on a pretended clock, on which an iteration takes a millisecond, and a point or a path ten.
fn pretend(options: &Options, gaps: Gaps) -> Pretended {
    let mut scheduler = Scheduler::new(options, usual_plan(), 0);
    let mut state = RunState { value_size: 1.0, relative_gap: f64::INFINITY, ..RunState::default() };
    let (mut spent, mut inner_seconds, mut winner) = (0.0, 0.0, BoundMethod::Exact);
    loop {
        match scheduler.next(&state) {
            Action::Train { target, deadline, .. } => {
                let count = (target - state.iterations).min((1e3 * (deadline - state.now)) as usize);
                (state.iterations, state.lower_bound) = (state.iterations + count, state.lower_bound + 1e-6);
                (state.now, state.training_seconds) = (state.now + count as f64 / 1e3, state.iterations as f64 / 1e3);
            }
            Action::Bound(BoundTask { method, effort, significance, deadline, .. }) => {
                let seconds = (effort as f64 / 100.0).min(deadline - state.now);
                let (gap, sampling) = match method {
                    BoundMethod::Inner => ((gaps.inner)(100.0 * seconds), 0.0),
                    BoundMethod::Tilted => {
                        let gap = |paths| (gaps.tilted)(state.iterations as f64, paths);
                        (gap(100.0 * seconds), gap(100.0 * seconds) - gap(f64::INFINITY))
                    }
                    _ => (f64::INFINITY, 0.0),
                };
                spent += significance;
                inner_seconds += if method == BoundMethod::Inner { seconds } else { 0.0 };
                winner = if gap < state.relative_gap { method } else { winner };
                (state.now, state.relative_gap) = (state.now + seconds, state.relative_gap.min(gap));
                state.gap_percent = Some(100.0 * state.relative_gap);
                let retry = gap.is_infinite() && method == BoundMethod::Tilted;
                let measurement = Measurement { effort, seconds, gap, sampling, iterations: state.iterations, retry };
                scheduler.record(method, measurement, &[(effort, state.lower_bound + gap)], state.lower_bound);
            }
            Action::Stop(reason) => return Pretended { state, reason, spent, inner_seconds, winner },
        }
    }
}

fn timed(gaps: Gaps) -> Pretended {
    pretend(&Options::new().time_limit(Duration::from_secs(600)), gaps)
}

#[test]
fn each_kind_of_limit_ends_the_run_within_its_error_probability() {
    let timed = timed(BY_EFFORT);
    assert!((480.0..=600.0).contains(&timed.state.now) && timed.reason == StopReason::TimeLimit, "{}", timed.state.now);
    let gap = pretend(&Options::new().gap_percent(1.0), BY_EFFORT);
    assert_eq!((gap.state.iterations, gap.reason), (2048, StopReason::Gap));
    let counted = pretend(&Options::new().iterations(77), BY_EFFORT);
    assert_eq!((counted.state.iterations, counted.reason), (77, StopReason::Iterations));
    let unlimited = pretend(&Options::new(), BY_EFFORT);
    assert_eq!((unlimited.state.iterations, unlimited.reason), (500, StopReason::Effort));
    // Each retry of a bound that keeps failing is a further test.
    let failing = pretend(&Options::new().iterations(77), Gaps { tilted: |_, _| f64::INFINITY, ..BY_EFFORT });
    assert!(failing.spent > counted.spent);
    assert!([timed, gap, counted, unlimited, failing].iter().all(|run| run.spent > 0.0 && run.spent <= 0.05 + 1e-12));
}

/// In each case the method that is behind at the trials is the one to win.
#[test]
fn the_time_goes_to_the_gap_that_is_seen_to_fall() {
    let stuck = timed(Gaps { inner: |points| 0.5 * points.powf(-0.05), tilted: |trained, _| 5e3 * trained.powf(-0.8) });
    assert!(stuck.winner == BoundMethod::Tilted && stuck.inner_seconds < 60.0, "{}", stuck.inner_seconds);
    let steep = timed(Gaps { inner: |points| 400.0 * points.powf(-0.9), tilted: |_, _| 0.3 });
    assert!(steep.winner == BoundMethod::Inner && steep.inner_seconds > 240.0, "{}", steep.inner_seconds);
}

#[test]
fn a_forecast_alone_does_not_win_the_last_slice() {
    let run = timed(Gaps { inner: |points| 400.0 * points.powf(-0.9), tilted: |_, _| 0.15 });
    assert!(run.winner == BoundMethod::Tilted && (40.0..150.0).contains(&run.inner_seconds), "{}", run.inner_seconds);
}

#[test]
fn a_gap_that_stops_falling_loses_the_last_slice() {
    let gaps = Gaps {
        inner: |points| (400.0 * points.powf(-0.9)).max(0.55),
        tilted: |trained, _| 0.3 * (1e5 / trained).powf(0.3),
    };
    let run = timed(gaps);
    assert!(run.winner == BoundMethod::Tilted && (40.0..150.0).contains(&run.inner_seconds), "{}", run.inner_seconds);
}

#[test]
fn work_that_ends_past_the_deadline_leads_to_a_stop() {
    for late in 1..12 {
        let plan = RunPlan { reference: None, ..usual_plan() };
        let options = Options::new().time_limit(Duration::from_secs(10));
        let mut scheduler = Scheduler::new(&options, plan, 0);
        let mut state = RunState { value_size: 1.0, relative_gap: 0.5, ..RunState::default() };
        let stops = (1..100).any(|turn| {
            let action = scheduler.next(&state);
            state.now = if turn == late { state.now.max(10.1) } else { state.now + 0.2 };
            match action {
                Action::Train { target, .. } => {
                    (state.iterations, state.training_seconds) =
                        (target.min(state.iterations + 200), state.training_seconds + 0.2)
                }
                Action::Bound(task) => {
                    let measured = Measurement {
                        effort: task.effort,
                        seconds: 0.2,
                        gap: 0.5,
                        iterations: state.iterations,
                        ..Measurement::default()
                    };
                    scheduler.record(task.method, measured, &[(task.effort, 0.5)], 0.0);
                }
                Action::Stop(_) => return true,
            }
            false
        });
        assert!(stops, "{late}");
    }
}
