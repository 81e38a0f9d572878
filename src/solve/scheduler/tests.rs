use super::*;
use std::time::Duration;

/// Follows a schedule on a pretended clock. An iteration takes a millisecond, a point or a path ten, and the gap in
/// percent is 1000 over the effort. Returns the last state, the reason, and the error probability that was spent.
fn pretend(options: &Options) -> (RunState, StopReason, f64) {
    let candidates = vec![(BoundMethod::Inner, Effort::Points), (BoundMethod::Tilted, Effort::Paths)];
    let reference = Some(BoundMethod::Pathwise);
    let plan = RunPlan {
        candidates,
        reference,
        default_iterations: 500,
        path_cost: 10.0,
        iteration_cost: 10.0,
        point_cost: 20.0,
        states: 4,
        cyclic: false,
        is_solved: false,
        has_slow_batches: false,
    };
    let mut scheduler = Scheduler::new(options, plan, 0);
    let (mut state, mut spent) =
        (RunState { value_size: 1.0, relative_gap: f64::INFINITY, ..RunState::default() }, 0.0);
    loop {
        let action = scheduler.next(&state);
        state.measured = None;
        match action {
            Action::Train { target, deadline, .. } => {
                let count = (target - state.iterations).min((1e3 * (deadline - state.now)) as usize);
                (state.iterations, state.lower_bound) = (state.iterations + count, state.lower_bound + 1.0);
                (state.now, state.training_seconds) = (state.now + count as f64 / 1e3, state.iterations as f64 / 1e3);
            }
            Action::Bound(BoundTask { method, effort, significance, deadline, .. }) => {
                let (seconds, gap) = ((effort as f64 / 100.0).min(deadline - state.now), 10.0 / effort as f64);
                spent += if method == BoundMethod::Inner { 0.0 } else { significance };
                (state.now, state.relative_gap) = (state.now + seconds, state.relative_gap.min(gap));
                state.gap_percent = Some(100.0 * state.relative_gap);
                state.measured =
                    Some((method, Measurement { effort, seconds, gap, iterations: state.iterations, retry: false }));
            }
            Action::Stop(reason) => return (state, reason, spent),
        }
    }
}

#[test]
fn each_kind_of_limit_ends_the_run_within_its_error_probability() {
    let timed = pretend(&Options::new().time_limit(Duration::from_secs(600)));
    assert!((480.0..=600.0).contains(&timed.0.now) && timed.1 == StopReason::TimeLimit, "{}", timed.0.now);
    let gap = pretend(&Options::new().gap_percent(1.0));
    assert_eq!((gap.0.iterations, gap.1), (2048, StopReason::Gap));
    let counted = pretend(&Options::new().iterations(77));
    assert_eq!((counted.0.iterations, counted.1), (77, StopReason::Iterations));
    let unlimited = pretend(&Options::new());
    assert_eq!((unlimited.0.iterations, unlimited.1), (500, StopReason::Effort));
    assert!([timed, gap, counted, unlimited].iter().all(|run| run.2 > 0.0 && run.2 <= 0.05 + 1e-12));
}
