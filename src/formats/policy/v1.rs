//! Reads version 1 of the policy file, by giving its cuts the names that version 2 would have given them.
//!
//! Version 1 attaches cuts by position. The positions follow from three rules of the first release's compiler: the
//! order of the nodes, the choice of which noise to move into the state, and the basis of the post-decision state.
//! This file holds frozen copies of those rules, so that the live ones can change. Never edit them.

use super::keys;
use super::v2::{self, Contents, Header, Kind, Section, malformed};
use crate::error::Result;
use crate::graph::formula::Affine;
use crate::graph::node::{after_outcome, node_as_written};
use crate::graph::{Lift, NoiseAs, within_limits};
use crate::problem::Problem;
use crate::risk::Risk;
use serde::Deserialize;
use std::borrow::Cow;
use std::collections::BTreeMap;

/// The relative difference that the first release took for rounding.
const ROUNDING: f64 = 1e-13;
/// It moved noise into new states only if the outcomes were at least this to the power of the number of new states.
const NODES_PER_NEW_STATE: usize = 8;
/// Its bound methods and statuses, which are stored by their place in these lists.
const METHODS: [&str; 4] = ["exact", "inner", "pathwise", "tilted"];
const STATUSES: [&str; 3] = ["certified", "statistical", "unreliable"];

#[derive(Deserialize)]
struct Front {
    risks: Vec<String>,
    recipe: v2::Settings,
    problem: super::problem::Problem,
}

/// Iterations, passes and the lower bound.
type Progress = (usize, u64, f64);

#[derive(Deserialize)]
struct Bound {
    method: u32,
    value: Option<f64>,
    status: u32,
    confidence: Option<f64>,
    iterations: usize,
    note: String,
}

#[derive(Deserialize)]
struct Record {
    progress: Progress,
    unfinished: Option<Progress>,
    history: Vec<(usize, f64)>,
    bounds: Vec<Bound>,
    confidence: Option<f64>,
    feasibility_cuts: Vec<Vec<v2::FeasibilityCut>>,
}

/// The reachable steps, in reverse post-order of a depth-first search.
fn order(problem: &Problem) -> Vec<usize> {
    let (mut seen, mut order) = (vec![false; problem.steps.len()], Vec::new());
    let mut stack = vec![(None, problem.start.targets.iter())];
    while let Some((step, targets)) = stack.last_mut() {
        match targets.find(|target| !seen[target.0]) {
            Some(&(next, _)) => {
                seen[next] = true;
                stack.push((Some(next), problem.steps[next].edges.targets.iter()));
            }
            None => {
                order.extend(*step);
                stack.pop();
            }
        }
    }
    order.reverse();
    order
}

/// How a step's noise was moved into its state, if it was.
fn lift(problem: &Problem, step: usize) -> Option<Lift> {
    let states = problem.template(step).states.len();
    let all = states + problem.template(step).noises.len();
    let variables: Vec<Option<usize>> = (states..all).map(Some).collect();
    let node = node_as_written(problem, step, NoiseAs::Variables(&variables), all).ok()?;
    let mut functions: Vec<&Affine> = node.post_decision.iter().collect();
    node.rows.iter().map(|row| &row.body).chain([&node.cost]).for_each(|f| f.each_affine(&mut |a| functions.push(a)));
    let mut columns = vec![Vec::<(usize, f64)>::new(); all];
    for (place, function) in functions.iter().enumerate() {
        function.terms.iter().take_while(|term| term.0 < all).for_each(|term| columns[term.0].push((place, term.1)));
    }
    let (mut owners, mut targets): (Vec<usize>, _) = ((0..states).collect(), Vec::new());
    for (noise, column) in columns.iter().enumerate().skip(states) {
        let multiple_of = |(state, &owner): (usize, &usize)| {
            let base = &columns[owner];
            let factor = column.first()?.1 / base.first()?.1;
            let mut pairs = column.iter().zip(base);
            let alike = pairs.all(|(a, b)| a.0 == b.0 && (a.1 - factor * b.1).abs() <= ROUNDING * a.1.abs());
            (alike && column.len() == base.len()).then_some((state, factor))
        };
        let mut target = owners.iter().enumerate().find_map(multiple_of);
        if target.is_none() && !column.is_empty() {
            target = Some((owners.len(), 1.0));
            owners.push(noise);
        }
        targets.push(target);
    }
    let pays = NODES_PER_NEW_STATE.saturating_pow((owners.len() - states) as u32) <= problem.noise(step).len();
    pays.then_some(Lift { targets, states: owners.len() })
}

/// The post-decision state of a step that decides before its noise: Gaussian elimination on the functions that its
/// outcomes depend on, in their order, each time pivoting on the last of the largest entries.
fn post_decision_basis(problem: &Problem, step: usize) -> Result<Vec<Affine>> {
    let mut basis: Vec<(usize, Affine)> = Vec::new();
    let mut eliminate = |function: &Affine| {
        let mut rest: BTreeMap<usize, f64> = function.terms.iter().copied().collect();
        for (pivot, known) in &basis {
            let Some(factor) = rest.get(pivot).copied() else { continue };
            for &(variable, a) in &known.terms {
                let left = rest.remove(&variable).unwrap_or(0.0) - factor * a;
                rest.extend((left.abs() > ROUNDING * (factor * a).abs()).then_some((variable, left)));
            }
        }
        if let Some((&pivot, &size)) = rest.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())) {
            basis.push((pivot, Affine { terms: rest.iter().map(|(&k, a)| (k, a / size)).collect(), constant: 0.0 }));
        }
    };
    for (_, noise) in problem.noise(step).iter() {
        let (next, cost) = after_outcome(problem, step, noise)?;
        next.iter().filter(|_| !problem.steps[step].edges.targets.is_empty()).for_each(&mut eliminate);
        cost.iter().for_each(|cost| cost.each_affine(&mut eliminate));
    }
    Ok(basis.into_iter().map(|each| each.1).collect())
}

/// The sections of V for all nodes, and then those of W, in the order in which version 1 stores their pools.
fn sections(problem: &Problem, risks: &[Risk], q_factor: bool) -> Result<[Vec<Section>; 2]> {
    let section = |kind, step, outcome, coordinates| Section {
        kind,
        node: keys::node_key(problem, step, outcome),
        block: None,
        coordinates,
        selected: 0,
        lp: None,
    };
    let thetas = |stage: usize, own: usize, targets: &[(usize, f64)]| {
        let branches = |step: usize| problem.template(step).observed && problem.noise(step).len() > 1;
        let random = own > 1 || targets.len() > 1 || targets.iter().any(|target| branches(target.0));
        risks.get(stage - 1).or(risks.last()).filter(|_| q_factor && random).map_or(0, |risk| risk.parameters)
    };
    let root = keys::post_decision_coordinates(
        &Default::default(),
        &[],
        thetas(1, problem.initial.len(), &problem.start.targets),
    );
    let mut values = vec![section(Kind::ValueFunction, None, None, Vec::new())];
    let mut transitions = vec![section(Kind::CostToGo, None, None, root)];
    for step in order(problem) {
        let (template, outcomes, targets) =
            (problem.template(step), problem.noise(step).len(), &problem.steps[step].edges.targets);
        let lift = if template.observed { lift(problem, step) } else { None };
        let (split, states) = (template.observed && lift.is_none(), keys::state_coordinates(template, lift.as_ref()));
        let nodes = (0..if split { outcomes } else { 1 }).map(|outcome| split.then_some(outcome));
        within_limits(values.len() + nodes.len(), 0)?;
        values.extend(nodes.map(|outcome| section(Kind::ValueFunction, Some(step), outcome, states.clone())));
        let (functions, thetas) = match targets.first() {
            Some(first) if template.observed => (Vec::new(), thetas(problem.steps[first.0].stage, 1, targets)),
            None if template.observed || !template.costs.iter().any(|cost| cost.term.has_noise()) => continue,
            _ => (post_decision_basis(problem, step)?, thetas(problem.steps[step].stage, outcomes, targets)),
        };
        let coordinates = keys::post_decision_coordinates(template, &functions, thetas);
        transitions.push(section(Kind::CostToGo, Some(step), None, coordinates));
    }
    Ok([values, transitions])
}

/// Turns the parts of a version 1 file into what version 2 holds. The bases are left without the hash of an LP, so
/// loading replaces them.
pub fn migrate<'a>(parts: &[&'a [u8]]) -> Result<(Problem, Contents<'a>)> {
    let [front, record, pools @ ..] = parts else { return Err(malformed("sections are missing")) };
    let front: Front = super::from_json(front)?;
    let record: Record = postcard::from_bytes(record).map_err(malformed)?;
    let risks = front.risks.iter().map(|risk| risk.parse()).collect::<Result<Vec<_>>>()?;
    let problem = front.problem.restore()?;
    let [values, transitions] = sections(&problem, &risks, front.recipe.method == "q-factor")?;
    if record.feasibility_cuts.len() != values.len() || pools.len() != values.len() + transitions.len() {
        return Err(malformed("its cuts do not belong to its model"));
    }
    let (mut sections, mut bodies) = (Vec::new(), Vec::new());
    for (section, cuts) in values.iter().zip(&record.feasibility_cuts) {
        sections.push(Section { kind: Kind::Feasibility, ..section.clone() });
        bodies.push(Cow::Owned(postcard::to_stdvec(cuts).map_err(malformed)?));
    }
    for (section, pool) in values.into_iter().chain(transitions).zip(pools) {
        // A pool is its size at the last selection, and then cuts in the layout that version 2 has kept.
        let (selected, cuts) = postcard::take_from_bytes(pool).map_err(malformed)?;
        sections.push(Section { selected, ..section });
        bodies.push(Cow::Borrowed(cuts));
    }
    let finite = |value: f64| value.is_finite().then_some(value);
    let progress = |(iterations, passes, bound): Progress| v2::Progress {
        iterations,
        passes,
        lower_bound: finite(bound),
        allowance: 0.0,
        inherited: 0,
    };
    let name = |names: &[&str], place: u32| names.get(place as usize).map_or(place.to_string(), |name| (*name).into());
    let bound = |Bound { method, value, status, confidence, iterations, note }| v2::Bound {
        policy: None,
        passes: None,
        method: name(&METHODS, method),
        value,
        status: name(&STATUSES, status),
        confidence,
        iterations,
        note,
    };
    let header = Header {
        looks_ahead: false,
        runs: None,
        comparison: None,
        estimate: None,
        sample_check: None,
        tree_depth: None,
        crossed: None,
        exact_terminal_cost: false,
        decision_checks: 0,
        blocks: None,
        risks: front.risks,
        settings: front.recipe,
        progress: progress(record.progress),
        unfinished: record.unfinished.map(progress),
        history: record.history.into_iter().map(|(iterations, bound)| (iterations, finite(bound))).collect(),
        bounds: record.bounds.into_iter().map(bound).collect(),
        confidence: record.confidence,
        sections,
        inner: false,
    };
    Ok((problem, Contents { header, bodies }))
}
