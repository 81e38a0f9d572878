//! `riskbound solve`

use super::arguments::{Solve, Training, seconds};
use super::failure::Outcome;
use super::output::Page;
use super::progress::{self, Progress};
use super::{Host, remark};
use crate::control::{RunControl, StopSignal};
use crate::frontend::files::{keep_apart, load_policy};
use crate::frontend::simulations;
use crate::{BoundMethod, BoundStatus, Options, Paths, Solution, StopReason, Using, error::figure};
use std::io::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Above this gap in percent, the summary says what might narrow it.
const WIDE_GAP: f64 = 2.0;
/// A report simulates this many paths, or fewer if each takes long.
const FEWEST_REPORT_PATHS: usize = 100;
const MOST_REPORT_PATHS: usize = 1000;
const REPORT_LPS: f64 = 2e6;
/// A report gets this share of a time limit. However late or interrupted the run is, it gets this long.
const REPORT_SHARE: f64 = 0.1;
const LEAST_REPORT_TIME: Duration = Duration::from_millis(500);
/// The share of a report's time that its paths may take. The rest is for the charts of marginal values.
const PATHS_SHARE: f64 = 0.6;

#[cfg(feature = "cluster")]
fn with_cluster(options: Options, arguments: &Solve) -> Outcome<Options> {
    let Some((hosts, rank)) = arguments.hosts.as_ref().zip(arguments.rank) else { return Ok(options) };
    let cluster = crate::Cluster::from_hosts_file(hosts, rank)?;
    Ok(options
        .cluster(seconds("--peer-timeout", arguments.peer_timeout)?.into_iter().fold(cluster, crate::Cluster::timeout)))
}

#[cfg(not(feature = "cluster"))]
fn with_cluster(options: Options, arguments: &Solve) -> Outcome<Options> {
    let refusal = super::failure::Failure::input("--hosts needs a binary that was built with `--features cluster`");
    if arguments.hosts.is_some() { Err(refusal) } else { Ok(options) }
}

pub fn run(arguments: &Solve, host: &Host, out: &mut impl Write) -> Outcome {
    let Solve { model, risk, save, resume, page, training, .. } = arguments;
    keep_apart(&[resume.as_slice(), arguments.start_from.as_slice()].concat(), &[page.report.as_ref()])?;
    let exchange = host.exchange.clone().filter(|_| arguments.mpi);
    if arguments.mpi && exchange.is_none() {
        return Err(super::failure::Failure::input(
            "--mpi needs the Python package: run `mpiexec python -m riskbound solve ... --mpi`",
        ));
    }
    let leads = exchange.as_ref().map_or(arguments.rank.unwrap_or(0), |exchange| exchange.rank()) == 0;
    let mut options = with_cluster(training.options()?.outlive_failed_saves(true), arguments)?;
    let (started, time_limit) = (Instant::now(), options.time_limit);
    options.started = Some(started);
    if page.report.is_some() {
        options.time_limit = time_limit.map(|limit| limit.mul_f64(1.0 - REPORT_SHARE));
    }
    if let Some(exchange) = exchange {
        options = options.exchange(exchange);
    }
    if let Some(paths) = arguments.paths {
        options = options.paths(paths);
    }
    if let Some(count) = arguments.replications {
        options = options.replications(count);
    }
    if let Some(path) = save {
        options = options.save_to(path);
    }
    if let Some(interval) = seconds("--save-every", arguments.save_every)? {
        options = options.save_every(interval);
    }
    let model = risk.iter().try_fold(model.read()?, |model, text| model.with_risk_text(text))?;
    keep_apart(&[model.files(), arguments.hosts.as_slice()].concat(), &[save.as_ref(), page.report.as_ref()])?;
    if leads {
        super::show_notes(&model);
    }
    let report = if leads { Page::prepare(page, &model, 0.05)? } else { None };
    if let Some(path) = &arguments.start_from {
        options =
            arguments.shift.into_iter().fold(options.start_from(load_policy(path, training.threads)?), Options::shift);
    }
    let saved = resume.as_ref().map(|path| load_policy(path, training.threads)).transpose()?;
    if saved.as_ref().is_some_and(|policy| Some(policy.iterations()) == training.iterations) && leads {
        remark("note: --iterations counts the saved iterations too, so there are none left to train");
    }
    // Until now there was nothing to save, so Ctrl-C has simply ended the process.
    let interrupt = (host.interrupt)();
    let options = options.interrupt(Arc::clone(&interrupt));
    let solution = {
        let (options, _progress) =
            if leads { progress::attach(options, training.iterations) } else { (options, Progress::default()) };
        match saved {
            Some(policy) => crate::resume(policy, &model, &options)?,
            None => crate::solve(&model, &options)?,
        }
    };
    if !leads {
        return Ok(());
    }
    let printed =
        if arguments.json { writeln!(out, "{}", solution.to_json()) } else { summarize(&solution, training.gap, out) };
    let printed = printed.and_then(|()| out.flush());
    if let Some(report) = report {
        let deadline = time_limit.and_then(|limit| started.checked_add(limit));
        write_report(report, &solution, training, StopSignal { deadline, interrupt: Some(interrupt) })?;
    }
    solution.save_error.map_or(Ok(()), Err)?;
    Ok(printed?)
}

/// Writes a report from as many paths as there is time for.
fn write_report(mut report: Page, solution: &Solution, training: &Training, mut signal: StopSignal) -> Outcome {
    let (policy, now) = (solution.policy(), Instant::now());
    if signal.is_raised() {
        signal = StopSignal { deadline: Some(now), interrupt: None };
    }
    signal.deadline = signal.deadline.map(|deadline| deadline.max(now + LEAST_REPORT_TIME));
    let for_paths = signal.within(PATHS_SHARE);
    let affordable = REPORT_LPS / (policy.outer.subproblems.sizes().lp_weight * policy.model().stages() as f64);
    let count = (affordable as usize).clamp(FEWEST_REPORT_PATHS, MOST_REPORT_PATHS);
    let paths = simulations::configure(Paths::in_sample(count), training.seed.unwrap_or(0), training.threads);
    policy.simulate_until(&paths, RunControl::until(&for_paths), |path| report.add(&path))?;
    report.finish(policy, training.threads, RunControl::until(&signal))
}

fn summarize(solution: &Solution, goal: Option<f64>, out: &mut impl Write) -> std::io::Result<()> {
    let (policy, verdict) = (solution.policy(), solution.verdict());
    let model = policy.model();
    if !model.title().is_empty() {
        writeln!(out, "{}", model.title())?;
    }
    solution.carry_over.iter().try_for_each(|taken| writeln!(out, "{taken}"))?;
    writeln!(out, "Risk: {}\n\n{verdict}\n", model.risk_text())?;
    solution.replications.iter().try_for_each(|interval| writeln!(out, "{interval}\n"))?;
    let (own, other, cuts) = if model.maximizes() {
        ("upper", "lower", verdict.upper_bound)
    } else {
        ("lower", "upper", verdict.lower_bound)
    };
    let show = |value: Option<f64>| value.map_or("none".into(), figure);
    writeln!(
        out,
        "  {own}  {:<9} {:>14}  {:<11}  {} iterations",
        "cuts",
        show(cuts),
        if verdict.crossed { BoundStatus::Unreliable } else { BoundStatus::Certified },
        policy.iterations()
    )?;
    for bound in solution.bounds() {
        let credit = if bound.method == BoundMethod::Pathwise { "the paper's bound: " } else { "" };
        writeln!(
            out,
            "  {other}  {:<9} {:>14}  {:<11}  {credit}{}",
            bound.method,
            show(bound.value),
            bound.status,
            bound.note
        )?;
    }
    let reason = match solution.stopped_by {
        StopReason::Iterations => "it reached the iteration limit",
        StopReason::TimeLimit => "it reached the time limit",
        StopReason::Gap => "the gap was shown",
        StopReason::Converged => "the bounds have met",
        StopReason::Stalled => "more work no longer moved the bounds",
        StopReason::Effort => "it spent the default effort for a model of this size",
        _ => "it was interrupted",
    };
    let (training, bounding) = (solution.training_time.as_secs_f64(), solution.bounding_time.as_secs_f64());
    writeln!(out, "\nStopped because {reason}: {training:.1} s of training and {bounding:.1} s of bounds.")?;
    if policy.inner.is_some() {
        let other = if policy.runs() == Using::Cuts { Using::Inner } else { Using::Cuts };
        writeln!(
            out,
            "`decide` and `simulate` run {}, and `--using {other}` picks the other.",
            policy.runs().in_words()
        )?;
    }
    if model.is_relaxed() {
        writeln!(out, "These are the relaxation's bounds. Only the {own} one also holds for the integer problem.")?;
    }
    if !solution.bounds().is_empty()
        && !verdict.nonconvex
        && verdict.gap_percent.is_none_or(|gap| gap > goal.unwrap_or(WIDE_GAP))
    {
        let longer = (10.0 * (training + bounding) / 60.0).ceil() * 60.0;
        writeln!(
            out,
            "To narrow the gap, give it more time with `--time-limit {longer}`, or set a goal with `--gap`."
        )?;
        writeln!(out, "`--save` and `--resume` keep the training done so far.")?;
    }
    Ok(())
}
