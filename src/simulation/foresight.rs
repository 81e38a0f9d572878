//! Perfect foresight: the best plan for a path that is known in advance. No policy can do better on that path.

use super::choice::{Choice, Incoming, Simulator};
use super::paths::{Paths, SimulatedPath};
use super::walk::Itinerary;
use crate::control::{RunControl, StopSignal};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::node::without_state_limits;
use crate::lp::{Basis, Solver, Start, Status};
use crate::subproblem::{Chain, Link, OuterPolicy, SubproblemSolver, TreeProgram};

/// A search for whole numbers takes at most this many subproblems times rows and columns.
pub const WORK: usize = 4_000_000;

/// Steps with known data, each with what its cost counts for.
pub type Links = Vec<(Link, f64)>;

/// The best plan for some links.
pub struct Plan {
    /// The states and the controls of each link.
    pub variables: Vec<Vec<f64>>,
    /// How much cheaper a plan may yet be, since the search for whole numbers ended early.
    pub doubt: f64,
}

fn program<'a>(policy: &'a OuterPolicy, links: &Links) -> TreeProgram<'a> {
    let mut chain = Chain::new(policy);
    links.iter().for_each(|(link, weight)| chain.push(link, *weight, true));
    chain.finish()
}

/// `known` is a program with its basis, which may serve as a start.
pub fn best_plan(
    policy: &OuterPolicy,
    links: &Links,
    known: Option<&(TreeProgram, Basis)>,
    solver: &mut Solver,
) -> Result<Plan> {
    let tree = program(policy, links);
    let known = known.filter(|own| tree.is_explicit() && own.0.program.has_shape_of(&tree.program));
    let basis = known.map_or_else(|| tree.start_at(&[], solver), |own| own.1.clone());
    let fault = |kind, cause: &str| Err(Error::new(kind, format!("even with perfect foresight, {cause}")));
    let search = match tree.solve(&tree.program, &[], Start::From(&basis), WORK, solver) {
        Ok(search) => search,
        Err(Status::Infeasible) => return fault(ErrorKind::Infeasible, "no plan satisfies the constraints"),
        Err(Status::Boxed) => {
            return Err(Error::new(
                ErrorKind::Unbounded,
                "with perfect foresight, the objective improves without limit",
            ));
        }
        Err(_) => return fault(ErrorKind::Numerical, "the LP of the path could not be solved"),
    };
    let Some((objective, solution)) = search.best.filter(|_| !search.stopped) else {
        return fault(ErrorKind::Infeasible, "no whole numbers were found that satisfy the constraints");
    };
    let variables =
        |((link, _), place): (&(Link, f64), &(usize, _))| solution[place.0..][..link.node.bounds.len()].to_vec();
    let doubt = objective - search.bound;
    let is_proved = doubt <= crate::tolerance::PROVED_TREE * tree.program.objective_size(&solution);
    Ok(Plan {
        variables: links.iter().zip(&tree.places).map(variables).collect(),
        doubt: if is_proved { 0.0 } else { doubt },
    })
}

impl<'a> Simulator<'a> {
    /// The steps of a path. No decision changes what they are, so the path is walked with all controls at zero.
    fn links_of(&self, itinerary: &Itinerary<'a, '_>, index: usize) -> Result<Links> {
        let (problem, mut links) = (&self.model.problem, Links::new());
        self.walk(itinerary, index, &StopSignal::default(), &mut |Incoming { step, state, noise, .. }, discount| {
            let parameters = problem.parameters_at(step, state);
            let mut link =
                Link::new(self.model, step, parameters.as_ref().unwrap_or(&problem.steps[step].parameters), noise)?;
            if links.is_empty() {
                link.given = link.states.iter().cloned().zip(state.iter().copied()).collect();
                link.node = without_state_limits(problem, step, link.node);
            }
            links.push((link, discount));
            Ok(Choice { controls: vec![0.0; problem.template(step).controls.len()], ..Choice::default() })
        })?;
        Ok(links)
    }

    /// The steps of the first of some paths.
    pub fn links(&self, paths: &Paths) -> Result<Links> {
        self.links_of(&self.itinerary(paths)?, 0)
    }

    fn follow(
        &self,
        itinerary: &Itinerary<'a, '_>,
        index: usize,
        mut variables: impl Iterator<Item = Vec<f64>>,
    ) -> Result<SimulatedPath<'a>> {
        let mut decide = |incoming: Incoming, _| {
            let controls = variables.next().map(|mut own| own.split_off(incoming.state.len())).unwrap_or_default();
            Ok(Choice { controls, ..Choice::default() })
        };
        self.walk(itinerary, index, &StopSignal::default(), &mut decide)?.within_range()
    }

    /// [`Self::simulate`] with perfect foresight in place of its rule. Where a plan in whole numbers is not proved to be the best, its
    /// total is that which no plan can beat.
    pub fn foresee<E: From<Error>>(
        &self,
        paths: &Paths,
        control: RunControl,
        visit: impl FnMut(SimulatedPath<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        let itinerary = self.itinerary(paths)?;
        let first = program(self.policy, &self.links_of(&itinerary, 0)?);
        let basis = self.policy.with_solver(control, |solver| first.start_at(&[], &mut solver.lp));
        let known = (first, basis);
        let run = |index, solver: &mut SubproblemSolver| {
            let plan = best_plan(self.policy, &self.links_of(&itinerary, index)?, Some(&known), &mut solver.lp);
            let Plan { variables, doubt } = plan.map_err(|error| error.at(format!("path {}", index + 1)))?;
            let path = self.follow(&itinerary, index, variables.into_iter())?;
            Ok(SimulatedPath { total: path.total - self.model.problem.sign() * doubt, ..path })
        };
        self.each_path(paths, control, run, visit)
    }
}
