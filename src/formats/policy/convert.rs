//! Turns a policy into the records of version 2, and those records back into a policy.

use super::blocks;
use super::keys::{self, ChangeOfBasis};
use super::v2::{self, Contents, Header, Kind, Section, malformed};
use crate::approximation::{Cut, CutPool, FeasibilityCut, Hull};
use crate::error::Result;
use crate::graph::{Coordinates, Lifting, NoiseTiming};
use crate::limits;
use crate::log::{
    Bound, BoundLog, BoundMethod, BoundStatus, CROSSED, PolicyComparison, Progress, SampleCheck, SimulatedMean,
    TrainingLog, ValueEstimate,
};
use crate::lp::Basis;
use crate::model::Model;
use crate::problem::Problem;
use crate::settings::{CutKind, Formulation, LpMode, TrainingSettings, Using};
use crate::subproblem::{InnerPolicy, LookAhead, OuterPolicy, TreeSearch};
use crate::trained::Policy;
use crate::tuning::Tuning;
use rayon::prelude::*;
use std::collections::HashMap;
use std::sync::Arc;

const FORMULATIONS: [(Formulation, &str); 2] = [(Formulation::Cuts, "cuts"), (Formulation::QFactor, "q-factor")];
const LP_MODES: [(LpMode, &str); 2] = [(LpMode::Auto, "auto"), (LpMode::Microlp, "microlp")];
const CUT_KINDS: [(CutKind, &str); 4] = [
    (CutKind::Auto, "auto"),
    (CutKind::Benders, "benders"),
    (CutKind::Strengthened, "strengthened"),
    (CutKind::Lagrangian, "lagrangian"),
];
const POLICIES: [(Using, &str); 2] = [(Using::Cuts, "cuts"), (Using::Inner, "inner")];
const STATUSES: [BoundStatus; 3] = [BoundStatus::Certified, BoundStatus::Statistical, BoundStatus::Unreliable];
/// Cuts are numbered from the count of passes, and larger counts than these would overflow those numbers.
const MOST_PASSES: u64 = 1 << 34;
const MOST_ITERATIONS: usize = 1 << 30;
/// No release checks a decision more often than this.
const MOST_CHECKS: usize = 1000;

/// Every section that a policy has, with the index of the node or transition that it belongs to.
pub fn sections(policy: &OuterPolicy, with_points: bool) -> Vec<(Section, usize)> {
    let (problem, graph, cuts) = (&policy.model.problem, policy.graph(), &policy.cuts);
    let mut sections = Vec::new();
    for (index, node) in graph.nodes.iter().enumerate() {
        let (outcome, lift) = match node.step.map(|step| &graph.timings[step]) {
            Some(NoiseTiming::NodePerOutcome(first)) => (Some(index - first), None),
            Some(NoiseTiming::AugmentedState(_, lift)) => (None, Some(lift)),
            _ => (None, None),
        };
        let section = Section {
            kind: Kind::ValueFunction,
            node: keys::node_key(problem, node.step, outcome),
            block: None,
            coordinates: node
                .step
                .map(|step| keys::state_coordinates(problem.template(step), lift))
                .unwrap_or_default(),
            selected: cuts.value_function[index].selected,
            lp: None,
        };
        sections.push((Section { kind: Kind::Feasibility, selected: 0, ..section.clone() }, index));
        sections.push((section, index));
    }
    let root = Default::default();
    for (index, (transition, pool)) in graph.transitions.iter().zip(&cuts.cost_to_go).enumerate() {
        let owner = &graph.nodes[transition.owners.start];
        let (template, thetas) = (
            owner.step.map_or(&root, |step| problem.template(step)),
            pool.max_affine.dimension() - transition.dimension,
        );
        let (node, coordinates) = (
            keys::node_key(problem, owner.step, None),
            keys::post_decision_coordinates(template, &owner.post_decision, thetas),
        );
        if with_points {
            let coordinates = coordinates[..transition.dimension].to_vec();
            sections.push((
                Section { kind: Kind::Points, node: node.clone(), block: None, coordinates, selected: 0, lp: None },
                index,
            ));
        }
        sections.push((
            Section { kind: Kind::CostToGo, node, block: None, coordinates, selected: pool.selected, lp: None },
            index,
        ));
    }
    sections.extend(policy.blocks.as_ref().map(|own| blocks::sections(own, &sections)).unwrap_or_default());
    sections
}

pub fn header(policy: &Policy, sections: Vec<Section>) -> Header {
    fn text<T: PartialEq>(table: &[(T, &str)], value: T) -> String {
        table.iter().filter(|row| row.0 == value).map(|row| row.1).collect()
    }
    let finite = |value: f64| value.is_finite().then_some(value);
    let progress = |p: Progress| v2::Progress {
        iterations: p.iterations,
        passes: p.passes,
        lower_bound: finite(p.lower_bound),
        allowance: p.allowance,
        inherited: p.inherited,
    };
    let bound = |bound: &Bound| v2::Bound {
        method: bound.method.to_string(),
        policy: Some(text(&POLICIES, bound.policy)),
        value: bound.value,
        status: bound.status.to_string(),
        confidence: bound.confidence,
        iterations: bound.iterations,
        passes: bound.passes,
        note: bound.note.clone(),
    };
    let mean = |SimulatedMean { mean, standard_error, paths }| v2::Estimate { value: mean, standard_error, paths };
    let TrainingSettings { method, lp, seed, batch, convex_tolerance, cuts } = policy.settings;
    Header {
        risks: policy.model().risks.iter().map(ToString::to_string).collect(),
        settings: v2::Settings {
            method: text(&FORMULATIONS, method),
            lp: text(&LP_MODES, lp),
            cuts: Some(text(&CUT_KINDS, cuts)),
            seed,
            batch,
            convex_tolerance,
        },
        progress: progress(policy.training.progress),
        unfinished: policy.training.unfinished.map(progress),
        history: policy.training.history.iter().map(|&(iterations, bound)| (iterations, finite(bound))).collect(),
        bounds: policy.log.bounds.iter().map(bound).collect(),
        confidence: policy.log.confidence,
        looks_ahead: policy.look_ahead.is_some(),
        tree_depth: policy.tree.as_ref().map(|tree| tree.depth),
        runs: Some(text(&POLICIES, policy.log.runs)),
        estimate: policy.log.estimate.map(|ValueEstimate { value, standard_error, paths }| v2::Estimate {
            value,
            standard_error,
            paths,
        }),
        comparison: policy.log.comparison.map(|PolicyComparison { paths, cuts, inner, standard_error }| {
            v2::Comparison { paths, cuts, inner, standard_error }
        }),
        sample_check: policy.log.sample_check.clone().map(|SampleCheck { own, fresh, failure }| v2::SampleCheck {
            own: own.map(mean),
            fresh: fresh.map(mean),
            failure,
        }),
        crossed: Some(policy.log.crossed),
        exact_terminal_cost: policy.outer.tuning().training.exact_terminal_cost,
        decision_checks: policy.outer.tuning().training.decision_checks,
        blocks: policy.outer.blocks.as_ref().map(|own| blocks::store(&policy.outer, own, progress)),
        inner: sections.iter().any(|section| section.kind == Kind::Points),
        sections,
    }
}

/// The hash of the LP that the bases of a section belong to, if it has any.
pub fn lp_of(policy: &OuterPolicy, section: &Section, index: usize) -> Option<String> {
    (section.kind == Kind::ValueFunction).then(|| keys::lp_digest(policy.part(section.block), index))
}

/// The bytes of one section.
pub fn body(policy: &OuterPolicy, inner: Option<&InnerPolicy>, kind: Kind, index: usize) -> postcard::Result<Vec<u8>> {
    let pool = match kind {
        Kind::ValueFunction => &policy.cuts.value_function[index],
        Kind::CostToGo => &policy.cuts.cost_to_go[index],
        Kind::Points => {
            let hulls = inner.iter().map(|inner| &inner.hulls[index]);
            let points = hulls.flat_map(|hull| {
                (0..hull.len()).map(|k| v2::Point { value: hull.values[k], point: hull.point(k).to_vec() })
            });
            return postcard::to_stdvec(&points.collect::<Vec<_>>());
        }
        Kind::Feasibility => {
            let store = |FeasibilityCut { id, intercept, slope, conflict, carriers }| v2::FeasibilityCut {
                id,
                intercept,
                slope,
                conflict,
                carriers,
            };
            let cuts = policy.cuts.feasibility_cuts[index].iter().cloned();
            return postcard::to_stdvec(&cuts.map(store).collect::<Vec<_>>());
        }
    };
    let store = |index: usize| v2::Cut {
        id: pool.ids[index],
        intercept: pool.max_affine.intercept(index),
        slope: pool.max_affine.slope(index).collect(),
        point: pool.point(index).to_vec(),
        basis: pool.bases[index].words().to_vec(),
    };
    postcard::to_stdvec(&(0..pool.len()).map(store).collect::<Vec<_>>())
}

fn parse<T>(choices: impl IntoIterator<Item = (T, impl AsRef<str>)>, text: &str) -> Result<T> {
    let found = choices.into_iter().find(|choice| choice.1.as_ref() == text);
    found.map(|choice| choice.0).ok_or_else(|| malformed(format!("this release does not know `{text}`")))
}

fn or_none(bound: Option<f64>) -> f64 {
    bound.unwrap_or(f64::NEG_INFINITY)
}

fn restore_progress(
    v2::Progress { iterations, passes, lower_bound, allowance, inherited }: v2::Progress,
) -> Result<Progress> {
    let sound = passes < MOST_PASSES && iterations.max(inherited) < MOST_ITERATIONS;
    sound
        .then(|| Progress { iterations, inherited, passes, lower_bound: or_none(lower_bound), allowance })
        .ok_or_else(|| malformed("its count of iterations is out of range"))
}

fn restore_logs(header: &Header) -> Result<(TrainingLog, BoundLog)> {
    let bound = |bound: &v2::Bound| {
        Ok(Bound {
            method: parse(BoundMethod::ALL.map(|method| (method, method.to_string())), &bound.method)?,
            policy: parse(
                POLICIES,
                bound.policy.as_deref().unwrap_or(if bound.method == "inner" { "inner" } else { "cuts" }),
            )?,
            value: bound.value,
            status: parse(STATUSES.map(|status| (status, status.to_string())), &bound.status)?,
            confidence: bound.confidence,
            iterations: bound.iterations,
            passes: bound.passes,
            note: bound.note.clone(),
        })
    };
    let training = TrainingLog {
        progress: restore_progress(header.progress)?,
        unfinished: header.unfinished.map(restore_progress).transpose()?,
        history: header.history.iter().map(|&(iterations, bound)| (iterations, or_none(bound))).collect(),
    };
    let mean = |v2::Estimate { value, standard_error, paths }| SimulatedMean { mean: value, standard_error, paths };
    let log =
        BoundLog {
            bounds: header.bounds.iter().map(bound).collect::<Result<_>>()?,
            confidence: header.confidence,
            crossed: header.crossed.unwrap_or_else(|| header.bounds.iter().any(|bound| bound.note == CROSSED)),
            runs: parse(POLICIES, header.runs.as_deref().unwrap_or("cuts"))?,
            estimate: header.estimate.map(|v2::Estimate { value, standard_error, paths }| ValueEstimate {
                value,
                standard_error,
                paths,
            }),
            sample_check: header.sample_check.clone().map(|v2::SampleCheck { own, fresh, failure }| SampleCheck {
                own: own.map(mean),
                fresh: fresh.map(mean),
                failure,
            }),
            comparison: header.comparison.map(|v2::Comparison { paths, cuts, inner, standard_error }| {
                PolicyComparison { paths, cuts, inner, standard_error }
            }),
        };
    Ok((training, log))
}

/// What a section held, in the solver's coordinates.
enum Restored {
    /// A pool, and whether its bases fit the node's LP.
    Pool(CutPool, bool),
    Feasibility(Vec<FeasibilityCut>),
    Points(Hull),
}

fn restore_section(stored: &Section, own: &Section, same_lp: bool, bytes: &[u8]) -> Result<Restored> {
    let foreign = || malformed(format!("the cuts of stage {} do not belong to its model", own.node.stage));
    let mut change = ChangeOfBasis::new(&stored.coordinates, &own.coordinates).ok_or_else(foreign)?;
    let fits = |numbers: &[f64]| numbers.len() == own.coordinates.len() && numbers.iter().all(|x| x.is_finite());
    if own.kind == Kind::Points {
        let mut hull = Hull::new(own.coordinates.len());
        for v2::Point { value, point } in postcard::from_bytes::<Vec<_>>(bytes).map_err(malformed)? {
            if !(value.is_finite() && fits(&point)) {
                return Err(foreign());
            }
            hull.push(&change.point(point), value);
        }
        return Ok(Restored::Points(hull));
    }
    if own.kind == Kind::Feasibility {
        let restore = |v2::FeasibilityCut { id, intercept, slope, conflict, carriers }| {
            fits(&slope).then(|| FeasibilityCut { id, intercept, slope: change.slope(slope), conflict, carriers })
        };
        let cuts: Vec<_> = postcard::from_bytes(bytes).map_err(malformed)?;
        return cuts.into_iter().map(restore).collect::<Option<_>>().map(Restored::Feasibility).ok_or_else(foreign);
    }
    // A basis carries rows by the positions of their columns, so in another LP it could give an invalid cut.
    let mut pool = CutPool::new(own.coordinates.len());
    for v2::Cut { id, intercept, slope, point, basis } in postcard::from_bytes::<Vec<_>>(bytes).map_err(malformed)? {
        if !(intercept.is_finite() && fits(&slope) && fits(&point)) {
            return Err(foreign());
        }
        let basis = if same_lp { Basis::from_words(&basis) } else { Basis::default() };
        pool.push(&Cut { id, intercept, slope: change.slope(slope).into(), point: change.point(point).into(), basis });
    }
    pool.selected = stored.selected.min(pool.len());
    Ok(Restored::Pool(pool, same_lp))
}

/// Compiles the stored problem as it was lifted in training, and attaches each stored section by its key. With a
/// `stage`, the LPs of the others are not built, so their bases cannot be checked and are dropped.
pub fn restore(problem: Problem, Contents { header, bodies }: Contents, stage: Option<&str>) -> Result<Policy> {
    let stored: HashMap<_, _> = header
        .sections
        .iter()
        .zip(&bodies)
        .map(|pair| ((pair.0.kind, pair.0.node.clone(), pair.0.block), pair))
        .collect();
    let lift = |step: usize| {
        let (section, _) = stored.get(&(Kind::ValueFunction, keys::node_key(&problem, Some(step), None), None))?;
        Some(keys::lift_from(problem.template(step), &section.coordinates))
    };
    let lifting = Lifting::Given((0..problem.steps.len()).map(lift).collect());
    let risks = header.risks.iter().map(|risk| risk.parse()).collect::<Result<Vec<_>>>()?;
    let v2::Settings { ref method, ref lp, seed, batch, convex_tolerance, ref cuts } = header.settings;
    if batch.is_some_and(|batch| !(1..=limits::BATCH).contains(&batch)) {
        return Err(malformed("its batch size is out of range"));
    }
    let settings = TrainingSettings {
        method: parse(FORMULATIONS, method)?,
        lp: parse(LP_MODES, lp)?,
        cuts: parse(CUT_KINDS, cuts.as_deref().unwrap_or("auto"))?,
        seed,
        batch,
        convex_tolerance,
    };
    // A stored bound is for the policy as it decided then.
    let mut tuning = Tuning::default();
    tuning.training.exact_terminal_cost = header.exact_terminal_cost;
    tuning.training.decision_checks = header.decision_checks.min(MOST_CHECKS);
    let problem = Arc::new(problem);
    let compile = |coordinates| {
        let model = Model::compiled_with(Arc::clone(&problem), &lifting, coordinates)?;
        OuterPolicy::without_lps(&model.with_stage_risks(risks.clone())?, settings, tuning.clone())
    };
    let converts = |(own, _): &(Section, usize)| {
        let section = stored.get(&(own.kind, own.node.clone(), own.block));
        section.is_none_or(|(section, _)| ChangeOfBasis::new(&section.coordinates, &own.coordinates).is_some())
    };
    let mut policy = compile(Coordinates::Unmixed)?;
    if !sections(&policy, false).iter().all(converts) {
        policy = compile(Coordinates::Eliminated)?;
    }
    if let Some(stored) = &header.blocks {
        let progress = stored.progress.iter().copied().map(restore_progress).collect::<Result<_>>()?;
        blocks::restore(&mut policy, stored, progress, settings)?;
    }
    // A decision with integers may train the whole policy again, for a state that is out of reach.
    let stage = stage.and_then(|stage| policy.model.stage_at(stage).ok()).filter(|_| !policy.graph().has_integers);
    let is_wanted = |own: usize| stage.is_none_or(|stage| own == stage);
    policy.subproblems.build(|node| is_wanted(node.step.map_or(0, |step| problem.steps[step].stage)));
    let (training, log) = restore_logs(&header)?;
    let (sections, mut hulls) = (sections(&policy, header.inner), Vec::new());
    if sections.len() != stored.len() || stored.len() != header.sections.len() {
        return Err(malformed("its sections do not match the nodes of its model"));
    }
    let read = |(own, index): &(Section, usize)| {
        let missing = || malformed(format!("the cuts of stage {} are missing", own.node.stage));
        let (section, bytes) = stored.get(&(own.kind, own.node.clone(), own.block)).ok_or_else(missing)?;
        let same_lp = is_wanted(own.node.stage) && section.lp == lp_of(&policy, own, *index);
        restore_section(section, own, same_lp, bytes)
    };
    let (restored, mut without_bases) = (sections.par_iter().map(read).collect::<Result<Vec<_>>>()?, Vec::new());
    for ((section, index), restored) in sections.into_iter().zip(restored) {
        // The joint LP of a policy with blocks starts from their bases.
        let needs_bases = is_wanted(section.node.stage) && (section.block.is_some() || policy.blocks.is_none());
        let cuts = policy.cuts_of_part(section.block);
        match restored {
            Restored::Points(hull) => hulls.push(hull),
            Restored::Feasibility(own) => cuts.feasibility_cuts[index] = own,
            Restored::Pool(pool, _) if section.kind == Kind::CostToGo => cuts.cost_to_go[index] = pool,
            Restored::Pool(pool, same_lp) => {
                cuts.value_function[index] = pool;
                without_bases.extend((needs_bases && !same_lp).then_some((section.block, index)));
            }
        }
    }
    let bases: Vec<_> = without_bases.par_iter().map(|&(block, node)| policy.part(block).rebuild_bases(node)).collect();
    for ((block, node), bases) in without_bases.into_iter().zip(bases) {
        policy.cuts_of_part(block).value_function[node].bases = bases;
    }
    policy.subproblems.take_work();
    let bound = hulls.first().and_then(|root| root.values.first().copied());
    let inner = bound.map(|bound| Arc::new(InnerPolicy::new(&policy, hulls, bound)));
    let look_ahead = header.looks_ahead.then(|| LookAhead::new(&policy)).flatten().map(Arc::new);
    let tree = header.tree_depth.map(|depth| Arc::new(TreeSearch::new(depth)));
    Ok(Policy {
        outer: policy,
        settings,
        training,
        log,
        inner,
        look_ahead,
        tree,
        dead_end: None,
        everywhere: Default::default(),
    })
}
