//! The deterministic baseline: at every decision, the best plan for the rest of the horizon if all noise were at its mean.

use super::ceilings::Future;
use super::chain::{Chain, Link};
use super::cut_rule::CutRule;
use super::planner::{Planner, take_decision};
use super::policy::OuterPolicy;
use super::rule::{Action, DecisionRule, NoDecision, Query};
use super::solver::SubproblemSolver;
use super::tree_program::{Horizon, TreeProgram};
use crate::graph::Node;
use crate::graph::formula::Formula;
use crate::graph::node::after_outcome;
use crate::linalg::add_scaled;
use crate::problem::Problem;
use crate::settings::Using;
use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

/// A plan ends once it has this many rows and columns, or where money counts for less than this.
const MOST_VARIABLES: usize = 100_000;
const LEAST_DISCOUNT: f64 = 1e-4;

/// The steps that the process may be at, each with its probability.
type Law = BTreeMap<usize, f64>;

/// The law one step on, and the mean discount on the way.
fn advance(problem: &Problem, law: &Law) -> (Law, f64) {
    let (mut next, mut discount) = (Law::new(), 0.0);
    for (&step, &probability) in law {
        let edges = &problem.steps[step].edges;
        edges.targets.iter().for_each(|&(target, p)| *next.entry(target).or_default() += probability * p);
        discount += if edges.targets.is_empty() { 0.0 } else { probability * edges.discount };
    }
    let mass: f64 = next.values().sum();
    next.values_mut().for_each(|probability| *probability /= mass);
    (next, discount)
}

pub struct MeanPlan<'a> {
    outer: &'a OuterPolicy,
    /// Each step at the mean of its noise.
    links: Vec<OnceLock<Option<Arc<Link>>>>,
    /// The mean may be a fraction that later whole numbers cannot match, or may hide that there is no way on. So there is a second
    /// plan whose later decisions are continuous, and a third for the stage alone.
    planners: [Planner<'a>; 3],
}

impl<'a> MeanPlan<'a> {
    pub fn new(outer: &'a OuterPolicy) -> Self {
        let links = outer.model.problem.steps.iter().map(|_| OnceLock::new()).collect();
        Self { outer, links, planners: [(); 3].map(|()| Planner::new(outer)) }
    }

    /// The likeliest step, with the mean parameters and noise of those that share its template.
    fn link(&self, law: &Law) -> Option<Arc<Link>> {
        let problem = &self.outer.model.problem;
        let likeliest = *law.iter().max_by(|a, b| a.1.total_cmp(b.1))?.0;
        let build = || {
            let alike = || law.iter().filter(|own| problem.steps[*own.0].template == problem.steps[likeliest].template);
            let (template, mass) = (problem.template(likeliest), alike().map(|own| own.1).sum::<f64>());
            let (mut parameters, mut noise) = (vec![0.0; template.parameters.len()], vec![0.0; template.noises.len()]);
            for (&step, probability) in alike() {
                add_scaled(&mut parameters, probability / mass, &problem.steps[step].parameters);
                add_scaled(&mut noise, probability / mass, &problem.noise(step).mean());
            }
            // What all steps agree on stays exact, since it may be an exponent, or must be whole.
            for (k, own) in problem.steps[likeliest].parameters.iter().enumerate() {
                if alike().all(|other| problem.steps[*other.0].parameters[k] == *own) {
                    parameters[k] = *own;
                }
            }
            Link::new(&self.outer.model, likeliest, &parameters, &noise).ok().map(Arc::new)
        };
        if law.len() == 1 { self.links[likeliest].get_or_init(build).clone() } else { build() }
    }

    fn plan(&self, node: &Node, keeps_integers: bool) -> Option<TreeProgram<'a>> {
        let (problem, step) = (&self.outer.model.problem, node.step?);
        let (next, cost) = match problem.template(step).observed {
            true => (node.post_decision.clone(), Formula::default()),
            false => after_outcome(problem, step, &problem.noise(step).mean())
                .ok()
                .map(|own| (own.0, own.1.unwrap_or_default()))?,
        };
        let names = problem.template(step).next.iter().map(|next| next.name.clone());
        let mut chain = Chain::from_decision(self.outer, node, names.zip(next).collect(), cost);
        let (mut law, mut weight) = advance(problem, &Law::from([(step, 1.0)]));
        while !law.is_empty() && weight >= LEAST_DISCOUNT && chain.size() < MOST_VARIABLES {
            chain.push(&*self.link(&law)?, weight, keeps_integers);
            let (later, discount) = advance(problem, &law);
            (law, weight) = (later, weight * discount);
        }
        Some(chain.finish())
    }
}

impl DecisionRule for MeanPlan<'_> {
    fn name(&self) -> Using {
        Using::Cuts
    }

    fn decide(&self, query: Query, solver: &mut SubproblemSolver, action: &mut Action) -> Result<(), NoDecision> {
        let (outer, graph) = (self.outer, self.outer.graph());
        let node = query.unseen.unwrap_or(&graph.nodes[query.node]);
        if node.bounds.len() == node.states && node.rows.is_empty() {
            take_decision(node, query.state.to_vec(), action);
            return Ok(());
        }
        if node.transition.is_none() {
            return CutRule(outer).decide(query, solver, action);
        }
        for (attempt, planner) in self.planners.iter().enumerate().filter(|own| own.0 != 1 || graph.has_integers) {
            let build = |node: &Node| match attempt {
                0 | 1 => self.plan(node, attempt == 0),
                _ => TreeProgram::until(outer, node, Horizon::Stage, Future::Nothing),
            };
            if let Ok(variables) = planner.solve(query, &[], build, &mut solver.lp) {
                take_decision(node, variables, action);
                return Ok(());
            }
            if solver.lp.signal().is_raised() {
                return Err(NoDecision::Stopped);
            }
        }
        Err(NoDecision::DeadEnd)
    }
}
