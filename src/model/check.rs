//! What `riskbound check` reports: sizes, ranges, and likely mistakes.

use super::Model;
use crate::error::{figure, list};
use crate::graph::{Node, NoiseTiming, Origin, Split};
use crate::linalg::{largest, least};
use crate::problem::expr::{Symbol, Term};
use crate::tuning::BlockTuning;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fmt;

/// Terms of one row that differ by more than this suggest mixed units.
const SUSPICIOUS_RATIO: f64 = 1e6;

/// A model's sizes and coefficient ranges, with warnings. It prints as a short report.
#[derive(Clone, Debug)]
pub struct Inspection {
    facts: Vec<(&'static str, String)>,
    /// The lines that set each history beside the model.
    fits: Vec<String>,
    warnings: Vec<String>,
}

impl Inspection {
    /// Likely unit mistakes, and parts that are unused or cannot be reached.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

impl fmt::Display for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.facts.iter().try_for_each(|(name, fact)| writeln!(f, "{name:<18}{fact}"))?;
        self.fits.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))
    }
}

/// The least and largest size among the numbers that are finite and not zero.
fn span(numbers: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    let sizes = numbers.filter(|number| number.is_normal()).map(f64::abs);
    sizes.fold(None, |span, size| {
        Some(span.map_or((size, size), |(low, high): (f64, f64)| (low.min(size), high.max(size))))
    })
}

fn show(span: Option<(f64, f64)>) -> String {
    match span {
        None => "0".into(),
        Some((low, high)) if low == high => figure(low),
        Some((low, high)) => format!("{} to {}", figure(low), figure(high)),
    }
}

fn show_couplings(split: &Split) -> String {
    let names: BTreeSet<&String> = split.couplings.iter().map(|coupling| &coupling.name).collect();
    if names.is_empty() { "nothing".into() } else { list(names.into_iter().cloned()) }
}

impl Model {
    /// Describes the model, and looks for likely mistakes.
    pub fn inspect(&self) -> Inspection {
        let (problem, graph) = (&*self.problem, &*self.graph);
        let steps = || (0..problem.steps.len()).filter(|&step| !problem.steps[step].terminal);
        let count = |of: &dyn Fn(usize) -> usize| show(span(steps().map(|step| of(step) as f64)));
        let limits = || graph.nodes.iter().flat_map(|node| &node.limits).map(|limit| &limit.body);
        let rows = || graph.nodes.iter().flat_map(|node| &node.rows).map(|row| &row.body.affine).chain(limits());
        let outcome_costs = graph.transitions.iter().flat_map(|transition| &transition.costs);
        let mut costs = Vec::new();
        for cost in graph.nodes.iter().map(|node| &node.cost).chain(outcome_costs) {
            cost.each_affine(&mut |affine| costs.extend(span(affine.terms.iter().map(|term| term.1))));
        }
        let lifted = |entry: &&NoiseTiming| matches!(entry, NoiseTiming::AugmentedState(_, lift) if lift.targets.iter().any(Option::is_some));
        let nodes = match graph.timings.iter().filter(lifted).count() {
            0 => (graph.nodes.len() - 1).to_string(),
            moved => format!("{}, with the noise of {moved} moved into the state", graph.nodes.len() - 1),
        };
        let tree = match graph.tree_size() - 1.0 {
            _ if graph.cyclic => "endless".into(),
            size if size.is_finite() => format!("{} decisions", figure(size)),
            _ => "more than 1e308 decisions".into(),
        };
        let split = Split::find(problem, graph, &BlockTuning::default());
        let mut facts = vec![
            ("title", problem.title.clone()),
            ("sense", if problem.maximize { "max" } else { "min" }.into()),
            ("risk", self.risk_text()),
            ("stages", format!("{}{}", self.stages(), if graph.cyclic { ", with a cycle" } else { "" })),
            (
                "dates",
                self.date(1)
                    .zip(self.date(self.stages()))
                    .map(|(first, last)| format!("{first} to {last}"))
                    .unwrap_or_default(),
            ),
            ("states", count(&|step| problem.template(step).states.len())),
            ("controls", count(&|step| problem.template(step).controls.len())),
            (
                "integers",
                Some(count(&|step| problem.template(step).controls.iter().filter(|c| c.integer).count()))
                    .filter(|count| count != "0")
                    .unwrap_or_default(),
            ),
            ("constraints", count(&|step| problem.template(step).constraints.len())),
            ("outcomes", count(&|step| problem.whole_noise(step).len())),
            ("nodes", nodes),
            ("blocks", split.as_ref().map(|split| self.show_blocks(split)).unwrap_or_default()),
            ("coupled by", split.as_ref().map(show_couplings).unwrap_or_default()),
            ("scenario tree", tree),
            ("coefficients", show(span(rows().flat_map(|row| &row.terms).map(|term| term.1)))),
            ("right-hand sides", show(span(rows().map(|row| row.constant)))),
            ("bounds", show(span(graph.nodes.iter().flat_map(|node| &node.bounds).flat_map(|b| [b.0, b.1])))),
            ("cost slopes", show(span(costs.into_iter().flat_map(|(low, high)| [low, high])))),
        ];
        facts.retain(|fact| !fact.1.is_empty());
        let compared = |record| [vec![String::new()], super::memory::diagnostics::compare(problem, record)].concat();
        let fits = problem.annotations.records.iter().flat_map(compared).collect();
        let mut warnings = self.notes().to_vec();
        warnings.extend(self.unused());
        warnings.extend(self.unit_doubts());
        Inspection { facts, fits, warnings }
    }

    /// The number and the sizes of the blocks, and the first state of each.
    fn show_blocks(&self, split: &Split) -> String {
        let begins_stage = self.problem.steps.iter().filter(|step| !step.recourse);
        let templates: BTreeSet<usize> = begins_stage.map(|step| step.template).collect();
        let states: HashSet<&String> =
            templates.into_iter().flat_map(|each| &self.problem.templates[each].states).collect();
        let blocks: Vec<Vec<&String>> =
            split.partition.0.iter().map(|names| names.iter().filter(|name| states.contains(name)).collect()).collect();
        let sizes = show(span(blocks.iter().map(|block| block.len() as f64)));
        let firsts = list(blocks.iter().filter_map(|block| Some(format!("`{}`", block.first()?))));
        format!("{}, of {sizes} {}: those of {firsts}", blocks.len(), if sizes == "1" { "state" } else { "states" })
    }

    fn unused(&self) -> Vec<String> {
        let problem = &self.problem;
        let (mut declared, mut used) = (BTreeMap::new(), HashSet::new());
        for template in &problem.templates {
            let kinds = [("state", &template.states), ("parameter", &template.parameters), ("noise", &template.noises)];
            declared
                .extend(kinds.iter().flat_map(|(kind, names)| names.iter().map(move |name| (name.as_str(), *kind))));
            declared.extend(template.controls.iter().map(|control| (control.name.as_str(), "control")));
            used.extend(template.levels.iter().map(|level| template.states[level.0].as_str()));
            used.extend(template.levels.iter().map(|level| template.parameters[level.1].as_str()));
            for term in template.terms() {
                term.any(&mut |part| {
                    used.extend(if let Term::Symbol(symbol) = part { Some(template.name(*symbol)) } else { None });
                    false
                });
            }
        }
        // With factors, or with forecasts from other series, a state of memory need not be read.
        used.extend(problem.annotations.records.iter().flat_map(|record| &record.lags).map(|lag| lag.0.as_str()));
        used.extend(problem.consulted.iter().chain(&problem.annotations.inputs).map(String::as_str));
        // The laws have been sampled by now, and no longer show which parameters they read.
        let sampled = problem.noises.iter().any(|noise| noise.law.is_some());
        let mut warnings = Vec::new();
        for kind in
            ["state", "control", "parameter", "noise"].into_iter().filter(|&kind| !(sampled && kind == "parameter"))
        {
            let idle =
                list(declared.iter().filter(|d| *d.1 == kind && !used.contains(d.0)).map(|d| format!("`{}`", d.0)));
            warnings.extend((!idle.is_empty()).then(|| format!("unused {kind}: {idle}")));
        }
        let steps = problem.steps.iter().zip(&self.graph.timings);
        let lost =
            list(steps.filter(|s| matches!(s.1, NoiseTiming::Unreachable) && !s.0.terminal).map(|s| s.0.label()));
        // A lattice has spare levels by design.
        let is_lattice = problem.annotations.records.iter().any(|record| !record.lattice_scales.is_empty());
        warnings.extend((!lost.is_empty() && !is_lattice).then(|| format!("never reached: {lost}")));
        warnings
    }

    /// One doubt for each constraint or state, at the first step that raises it.
    fn unit_doubts(&self) -> Vec<String> {
        let mut doubts = BTreeMap::new();
        for node in &self.graph.nodes {
            let Some(step) = node.step else { continue };
            let (template, label) = (self.problem.template(step), self.problem.steps[step].label());
            for row in &node.rows {
                if let (Origin::Constraint(index, _), Some(doubt)) = (row.origin, mismatch(node, &row.body.affine)) {
                    let name = &template.constraints[index].0.name;
                    doubts.entry(name.clone()).or_insert_with(|| format!("constraint `{name}`, at {label}: {doubt}"));
                }
            }
            let lookup = |noise: &'_ [f64], symbol| match symbol {
                Symbol::Noise(index) => noise[index],
                Symbol::Parameter(index) => self.problem.steps[step].parameters[index],
                _ => 0.0,
            };
            for item in &template.next {
                let shifts =
                    self.problem.noise(step).iter().map(|(_, noise)| item.term.evaluate(&|s| lookup(noise, s)).abs());
                let shift = largest(shifts.take(100));
                let mut reach = 0.0_f64;
                item.term.any(&mut |part| {
                    if let Term::Symbol(Symbol::Control(index)) = part {
                        let (min, max) = node.bounds[node.states + index];
                        reach = reach.max(max - min);
                    }
                    false
                });
                if reach > 0.0 && shift > 1e3 * reach {
                    let (name, shift, reach) = (&item.name, figure(shift), figure(reach));
                    let doubt = format!(
                        "state `{name}`, at {label}: data moves it by {shift}, but its controls span only {reach}"
                    );
                    doubts.entry(name.clone()).or_insert(doubt);
                }
            }
        }
        doubts.into_values().take(20).map(|doubt| doubt + "; are they in the same units?").collect()
    }
}

fn mismatch(node: &Node, row: &crate::graph::formula::Affine) -> Option<String> {
    let (low, high) = span(row.terms.iter().map(|term| term.1))?;
    if high > SUSPICIOUS_RATIO * low {
        return Some(format!("its coefficients run from {} to {}", figure(low), figure(high)));
    }
    let reach =
        |&(variable, a): &(usize, f64)| a.abs() * node.bounds[variable].0.abs().max(node.bounds[variable].1.abs());
    let (smallest, total) =
        (least(row.terms.iter().map(reach).filter(|&r| r > 0.0)), row.terms.iter().map(reach).sum::<f64>());
    let side = row.constant.abs();
    let odd = side > 0.0 && smallest.is_finite() && (side > 1e3 * total || smallest > SUSPICIOUS_RATIO * side);
    odd.then(|| format!("its right-hand side is {}, but its terms reach {}", figure(side), figure(total)))
}
