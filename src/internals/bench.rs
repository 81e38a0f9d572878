//! Each function prepares a piece of work, and returns it to be timed.

use crate::control::RunControl;
use crate::linalg::{ArgMax, MaxAffine};
use crate::parallel::Communicator;
use crate::risk::Risk;
use crate::sddp::{BatchLimits, Trainer, train_batch};
use crate::subproblem::{OuterPolicy, Request, decide_by_lp, integer};
use crate::testing::Dice;
use crate::trained::Policy;
use std::time::Instant;

/// The highest of some cuts in 4 states at 100 points.
pub fn cut_kernel(cuts: usize, vectorized: bool) -> impl FnMut() -> f64 {
    let (mut dice, mut max_affine, mut arg_maxima) = (Dice::new(&[], 1), MaxAffine::new(4), [ArgMax::NONE; 100]);
    (0..cuts).for_each(|_| max_affine.push(dice.uniform(), dice.integers(4, 1000)));
    let points = dice.integers(400, 1000);
    move || {
        if vectorized {
            max_affine.arg_maxima(&points, &mut arg_maxima)
        } else {
            max_affine.arg_maxima_scalar(&points, &mut arg_maxima)
        }
        arg_maxima[0].value
    }
}

/// The minimiser and worst-case weights of 100 outcomes near 1e9.
pub fn assessment(risk: Risk) -> impl FnMut() -> f64 {
    let mut dice = Dice::new(&[], 1);
    let costs: Vec<f64> = (0..100).map(|_| 1e9 + 1e8 * dice.uniform().powi(3)).collect();
    let (mut theta, mut weights) = (vec![0.0; risk.parameters], [0.0; 100]);
    move || risk.measure.minimize(&costs, &[0.01; 100], &mut theta, &mut weights).value
}

/// The LP of the middle node, at states between those that training visited.
pub fn stage_lp(policy: &Policy, warm: bool) -> impl FnMut() -> f64 {
    let policy = &policy.outer;
    let node = policy.graph().nodes.len() / 2;
    let (pool, mut turn) = (&policy.cuts.value_function[node], 0);
    move || {
        turn += 1;
        let (a, b) = (pool.point(turn % pool.len()), pool.point(7 * turn % pool.len()));
        let state: Vec<f64> = a.iter().zip(b).map(|(a, b)| 0.9 * a + 0.1 * b).collect();
        let request = policy.request(node, &state);
        policy.with_solver(RunControl::unlimited(), |solver| {
            policy.solve_outer(
                Request { start: if warm { request.start } else { crate::lp::Start::Cold }, ..request },
                solver,
            );
            solver.lp.bound()
        })
    }
}

/// Trains one more iteration.
pub fn iteration(mut policy: Policy) -> crate::Result<Policy> {
    let limits = BatchLimits { iterations: Some(policy.iterations() + 1), ..BatchLimits::default() };
    let (communicator, control) = (&Communicator::default(), RunControl::unlimited());
    train_batch(&mut Trainer { policy: &mut policy, communicator, control }, limits).map(|()| policy)
}

/// A solved program as JSON: the seconds, the value and the program itself, with all its cuts written out as last rows.
fn describe(policy: &OuterPolicy, request: Request, seconds: f64, value: f64, bound: f64) -> serde_json::Value {
    let (subproblem, mut lp) = (request.subproblem, request.subproblem.program.unscaled(request.state));
    if let (Some(transition), Some(top)) = (request.node.transition, subproblem.cost_to_go) {
        let cuts = &policy.cuts.cost_to_go[transition].max_affine;
        for cut in 0..cuts.len() {
            let (mut terms, mut lower) = (vec![(top, 1.0)], cuts.intercept(cut));
            for (a, coordinate) in cuts.slope(cut).zip(&subproblem.post_decision) {
                lower += a * coordinate.constant;
                terms.extend(coordinate.terms.iter().map(|&(column, b)| (column, -a * b)));
            }
            lp.row(terms, (lower, f64::INFINITY));
        }
    }
    serde_json::json!({
        "seconds": seconds, "value": value - subproblem.constant, "bound": bound - subproblem.constant,
        "integers": request.node.integers, "cost_to_go": subproblem.cost_to_go,
        "cuts": lp.ranges.len() - subproblem.program.row_count(),
        "cost": lp.cost, "bounds": lp.bounds, "rows": lp.rows.iter().collect::<Vec<_>>(), "ranges": lp.ranges,
    })
}

/// Solves the mixed-integer programs of `count` nodes, each at a state that training visited, and describes them.
pub fn integer_programs(policy: &Policy, count: usize) -> Vec<serde_json::Value> {
    let (policy, mut dice) = (&policy.outer, Dice::new(&[], 1));
    let nodes = &policy.graph().nodes;
    let usable = |&node: &usize| !nodes[node].integers.is_empty() && policy.cuts.value_function[node].len() > 0;
    let candidates: Vec<usize> = (0..nodes.len()).filter(usable).collect();
    let mut pick = |among: usize| (dice.uniform() * among as f64) as usize;
    let program = |_| {
        let node = *candidates.get(pick(candidates.len()))?;
        let pool = &policy.cuts.value_function[node];
        let request = policy.request(node, pool.point(pick(pool.len())));
        let started = Instant::now();
        let search = policy.with_solver(RunControl::unlimited(), |solver| {
            policy.solve_outer(request, solver);
            integer::value(policy, request, solver)
        });
        Some(describe(policy, request, started.elapsed().as_secs_f64(), search.best?.0, search.bound))
    };
    (0..count).filter_map(program).collect()
}

/// Follows `count` new paths to the middle stage. Then it solves the LPs there in turn, as training does, and describes them.
pub fn middle_programs(policy: &Policy, count: usize) -> Vec<serde_json::Value> {
    let (policy, mut dice) = (&policy.outer, Dice::new(&[], 1));
    policy.with_solver(RunControl::unlimited(), |solver| {
        let mut step = |(node, state): (usize, Vec<f64>), _| {
            decide_by_lp(policy, policy.request(node, &state), solver).ok()?;
            let transition = policy.graph().transition(node)?;
            policy.successor(transition, (dice.uniform() * transition.len() as f64) as usize, &solver.point)
        };
        let arrive = |_| (0..=policy.model.stages() / 2).try_fold((crate::graph::ROOT, Vec::new()), &mut step);
        let points: Vec<_> = (0..count).filter_map(arrive).collect();
        let solve = |(node, state): &(usize, Vec<f64>)| {
            let (started, whole) = (Instant::now(), policy.request(*node, state));
            policy.solve_outer(whole.for_training(), solver);
            (started.elapsed().as_secs_f64(), solver.lp.bound())
        };
        let solved: Vec<_> = points.iter().map(solve).collect();
        let both = points.iter().zip(solved);
        both.map(|((node, state), (seconds, value))| {
            describe(policy, policy.request(*node, state), seconds, value, value)
        })
        .collect()
    })
}
