//! Several decisions as one program: a part of the scenario tree, or a chain of stages whose noise is taken as known.
//!
//! A tree goes on for some decisions, and cuts value what follows those. Under aversion, the risk of each transition is a column above
//! the means under some worst-case weights, and more of those enter as they are needed.

use super::build;
use super::ceilings::{Ceiling, Ceilings, Future};
use super::linearized::{Epigraph, Linearized, Yardstick};
use super::policy::OuterPolicy;
use super::tangents::Tangents;
use crate::graph::formula::{Affine, Formula};
use crate::graph::{Node, StateLimit, Transition};
use crate::lp::{Basis, Branching, Lp, ScaledLp, Search, Solver, Start, Status, WIDEST_BOX};
use crate::tolerance;

/// The most rows and columns of a tree that looks some decisions ahead, and of one that ends with its stage.
const MOST_VARIABLES: usize = 6000;
const MOST_VARIABLES_OF_A_STAGE: usize = 400_000;
/// The most decisions along a path of a tree.
const MOST_DEPTH: usize = 400;
const MOST_SUBPROBLEMS: usize = 100_000;

/// Where a tree ends.
#[derive(Clone, Copy)]
pub enum Horizon {
    /// After this many decisions beyond its first.
    Decisions(usize),
    /// With the stage of its first decision.
    Stage,
}

/// Appends the LP of a node, whose states are tied to some functions of earlier columns. Returns its first column and its first row.
pub(super) fn append(lp: &mut Lp, own: &Linearized, arrival: Vec<Affine>, limits: &[StateLimit]) -> (usize, usize) {
    let start = lp.cost.len();
    lp.cost.resize(start + own.lp.cost.len(), 0.0);
    lp.bounds.extend(&own.lp.bounds);
    lp.magnitudes.extend(&own.lp.magnitudes);
    lp.epigraphs.extend(own.lp.epigraphs.iter().map(|column| start + column));
    for (column, Affine { terms, constant }) in (start..).zip(arrival) {
        lp.row(terms.into_iter().map(|(other, a)| (other, -a)).chain([(column, 1.0)]), (constant, constant));
    }
    let first_row = lp.ranges.len();
    own.lp.rows.iter().zip(&own.lp.ranges).for_each(|(row, &range)| lp.row(moved(row, start), range));
    for limit in limits.iter().filter(|limit| limit.body.terms.len() > 1) {
        let body = Affine::combine(&limit.body.terms, &own.post_decision);
        lp.row(moved(&body.terms, start), (f64::NEG_INFINITY, -body.constant - limit.body.constant));
    }
    (start, first_row)
}

pub(super) fn moved(terms: &[(usize, f64)], start: usize) -> Vec<(usize, f64)> {
    terms.iter().map(|&(column, a)| (start + column, a)).collect()
}

fn column(column: usize) -> Affine {
    Affine { terms: vec![(column, 1.0)], constant: 0.0 }
}

pub struct TreeProgram<'a> {
    pub program: ScaledLp,
    pub integers: Vec<usize>,
    pub constant: f64,
    ceilings: Ceilings<'a>,
    epigraphs: Vec<Epigraph>,
    /// For each decision, in the order in which they were placed, its first column and the row of each of its node's rows.
    pub places: Vec<(usize, Vec<usize>)>,
}

/// A decision in a program, by functions of that program's columns.
pub(super) struct Placed {
    pub cost: Affine,
    pub point: Vec<Affine>,
    /// The further costs that were asked for.
    pub extras: Vec<Affine>,
    pub start: usize,
}

pub(super) struct Builder<'a> {
    lp: Lp,
    pub integers: Vec<usize>,
    ceilings: Ceilings<'a>,
    epigraphs: Vec<Epigraph>,
    places: Vec<(usize, Vec<usize>)>,
}

impl<'a> TreeProgram<'a> {
    /// The tree of a node's own decision and of `depth` more. The node's columns and rows come first, as in its own LP. `None` if
    /// it would be too large, or has a curved term.
    pub fn new(policy: &'a OuterPolicy, node: &Node, depth: usize) -> Option<Self> {
        Self::until(policy, node, Horizon::Decisions(depth), Future::OwnCuts)
    }

    pub fn until(policy: &'a OuterPolicy, node: &Node, horizon: Horizon, future: Future<'a>) -> Option<Self> {
        let mut builder = Builder::new(policy, future);
        let value = builder.add(node, Vec::new(), horizon, 0)?;
        Some(builder.finish(&value, node.states))
    }

    pub fn size(&self) -> usize {
        self.program.row_count() + self.program.column_count()
    }

    /// Whether it reaches the end of the horizon everywhere, and so owes nothing to the cuts.
    pub fn is_whole(&self) -> bool {
        self.ceilings.leaves.is_empty()
    }

    /// Whether all its rows are written down, so that a basis of any program of its shape can be a start for it.
    pub fn is_explicit(&self) -> bool {
        self.epigraphs.is_empty() && self.ceilings.all().next().is_none()
    }

    /// A basis to start from: that of its relaxation at a state. A large program is presolved for it.
    pub fn start_at(&self, state: &[f64], solver: &mut Solver) -> Basis {
        let program = &self.program;
        if let Some(basis) = self.is_explicit().then(|| solver.basis_by_presolve(program, state)).flatten() {
            return basis;
        }
        let tangents = Tangents { epigraphs: &self.epigraphs, program, tolerance: tolerance::CONVEX };
        solver.solve(program, state, Start::Slacks, &mut self.ceilings.rows(tangents), WIDEST_BOX);
        solver.basis(program)
    }

    /// Solves its program, or one with other bounds, and leaves the solver at the best solution. A search for whole numbers takes at
    /// most `work` subproblems times rows and columns. The error is how the relaxation ended.
    pub fn solve(
        &self,
        program: &ScaledLp,
        state: &[f64],
        start: Start,
        work: usize,
        solver: &mut Solver,
    ) -> Result<Search, Status> {
        let tangents = Tangents { epigraphs: &self.epigraphs, program, tolerance: tolerance::CURVED_ROW };
        let mut rows = self.ceilings.rows(tangents);
        let root = solver.solve(program, state, start, &mut rows, WIDEST_BOX);
        let found = match root {
            Status::Optimal | Status::Feasible if self.integers.is_empty() => {
                let objective = program.objective(&solver.solution);
                Ok(Search { bound: objective, best: Some((objective, solver.solution.clone())), stopped: false })
            }
            Status::Optimal => {
                let branching = Branching {
                    program,
                    parameters: state,
                    integers: &self.integers,
                    root,
                    settles: true,
                    subproblems: (work / self.size().max(1)).min(MOST_SUBPROBLEMS),
                    known: f64::INFINITY,
                    is_separable: false,
                    is_cold: false,
                };
                Ok(solver.branch(branching, &mut rows))
            }
            other => Err(other),
        };
        solver.forget_basis();
        found
    }
}

impl<'a> Builder<'a> {
    pub fn new(policy: &'a OuterPolicy, future: Future<'a>) -> Self {
        let (lp, integers, epigraphs, places) = Default::default();
        Self { lp, integers, ceilings: Ceilings::new(policy, future), epigraphs, places }
    }

    pub fn size(&self) -> usize {
        self.lp.cost.len() + self.lp.ranges.len()
    }

    /// The program that minimises a value. Its first columns are that many states.
    pub fn finish(self, value: &Affine, states: usize) -> TreeProgram<'a> {
        let Self { mut lp, integers, ceilings, epigraphs, places } = self;
        value.terms.iter().for_each(|&(column, cost)| lp.cost[column] += cost);
        let of_ceilings = ceilings.all().map(|own| (&own.arguments, own.column));
        let owners: Vec<_> = of_ceilings.chain(epigraphs.iter().map(|own| (&own.arguments, own.column))).collect();
        let arguments = owners.iter().flat_map(|own| own.0).flat_map(|own| &own.terms).map(|term| term.0);
        let linked: Vec<usize> = arguments.chain(owners.iter().map(|own| own.1)).collect();
        let (rank, cost_size) = (linked.len(), ceilings.policy.graph().cost_size);
        let program = build::program(&lp, cost_size, states, linked, rank).with_sparse_slots(owners.len() > 1);
        TreeProgram { program, integers, constant: value.constant, ceilings, epigraphs, places }
    }

    /// Adds a node whose states are some functions of earlier columns, or else are the parameters. `extras` gives further costs in
    /// the node's own columns.
    pub fn place(
        &mut self,
        node: &Node,
        limits: &[StateLimit],
        arrival: Vec<Affine>,
        extras: impl FnOnce(&Linearized) -> Vec<Formula>,
    ) -> Placed {
        let mut own = Linearized::new(node, &node.bounds, limits);
        let extras: Vec<Affine> = extras(&own).iter().map(|cost| own.linear(cost, Yardstick::Objective(1.0))).collect();
        let (start, first_row) = append(&mut self.lp, &own, arrival, limits);
        self.integers.extend(node.integers.iter().map(|column| start + column));
        self.places.push((start, own.rows.iter().map(|row| first_row + row).collect()));
        let shift = |own: &Affine| Affine { terms: moved(&own.terms, start), constant: own.constant };
        for epigraph in own.epigraphs {
            let arguments = epigraph.arguments.iter().map(shift).collect();
            self.epigraphs.push(Epigraph { column: start + epigraph.column, arguments, ..epigraph });
        }
        let terms = (start..).zip(own.lp.cost.iter().copied()).filter(|term| term.1 != 0.0).collect();
        Placed {
            cost: Affine { terms, constant: own.constant },
            point: own.post_decision.iter().map(shift).collect(),
            extras: extras.iter().map(shift).collect(),
            start,
        }
    }

    fn value_column(&mut self, lower: f64) -> usize {
        let graph = self.ceilings.policy.graph();
        self.lp.epigraph(0.0, lower, (graph.cost_size * graph.top_cost_size).sqrt())
    }

    /// Whether the decisions after a node's are part of the tree.
    fn goes_on(&self, node: &Node, horizon: Horizon) -> bool {
        let problem = &self.ceilings.policy.model.problem;
        match (horizon, node.step) {
            (Horizon::Decisions(left), _) => left > 0,
            (Horizon::Stage, None) => false,
            (Horizon::Stage, Some(step)) => {
                let is_last = problem.steps[step].edges.targets.iter().all(|next| problem.steps[next.0].terminal);
                problem.has_recourse_after(step) || (is_last && !matches!(self.ceilings.future, Future::Nothing))
            }
        }
    }

    /// Adds a subtree, and returns its value.
    fn add(&mut self, node: &Node, arrival: Vec<Affine>, horizon: Horizon, depth: usize) -> Option<Affine> {
        let graph = self.ceilings.policy.graph();
        let (transition, goes_on) =
            (node.transition.map(|index| (index, &graph.transitions[index])), self.goes_on(node, horizon));
        let ends_on_cuts = !goes_on && !matches!(self.ceilings.future, Future::Nothing);
        let outcome_costs = |own: &Linearized| {
            let mut costs = transition.filter(|_| !ends_on_cuts).map(|own| own.1.costs.clone()).unwrap_or_default();
            for cost in &mut costs {
                cost.each_affine_mut(&mut |affine| *affine = affine.composed(&own.post_decision));
            }
            costs
        };
        let Placed { cost, point, extras: costs, .. } =
            self.place(node, graph.limits_after(node), arrival, outcome_costs);
        let fits = match horizon {
            Horizon::Decisions(_) => self.epigraphs.is_empty() && self.size() <= MOST_VARIABLES && depth <= MOST_DEPTH,
            Horizon::Stage => self.size() <= MOST_VARIABLES_OF_A_STAGE,
        };
        let Some((index, transition)) = fits.then_some(transition)? else { return Some(cost) };
        let future = if ends_on_cuts {
            self.add_leaf(index, transition, point)
        } else if goes_on {
            let mut totals = Vec::new();
            for outcome in 0..transition.len() {
                let later = match transition.branch(outcome).node.map(|next| &graph.nodes[next]) {
                    Some(next) => {
                        self.add(next, arrivals(transition, outcome, &point), horizon.after(next), depth + 1)?
                    }
                    None => Affine::default(),
                };
                let parts = [costs.get(outcome).cloned().unwrap_or_default(), later];
                totals.push(Affine::combine(&[(0, 1.0), (1, transition.discount)], &parts));
            }
            self.risk_of(index, transition, totals)
        } else if costs.is_empty() {
            Affine::default()
        } else {
            self.risk_of(index, transition, costs)
        };
        Some(Affine::combine(&[(0, 1.0), (1, 1.0)], &[cost, future]))
    }

    fn add_leaf(&mut self, index: usize, transition: &Transition, mut point: Vec<Affine>) -> Affine {
        let policy = self.ceilings.policy;
        for (outcome, next) in
            (0..transition.len()).filter_map(|outcome| Some((outcome, transition.branch(outcome).node?)))
        {
            for cut in &policy.cuts.feasibility_cuts[next] {
                let slope: Vec<(usize, f64)> = cut.slope.iter().copied().enumerate().collect();
                let Affine { terms, constant } = Affine::combine(&slope, &arrivals(transition, outcome, &point));
                self.lp.row(terms, (f64::NEG_INFINITY, -cut.intercept - constant));
            }
        }
        let is_own = matches!(self.ceilings.future, Future::OwnCuts);
        let thetas = if is_own { build::thetas(&policy.model, transition, policy.subproblems.method) } else { 0 };
        for bounds in policy.model.risk_of(transition).measure.domain().into_iter().take(thetas) {
            point.push(column(self.lp.column(0.0, bounds, policy.graph().top_cost_size)));
        }
        let top = self.value_column(if is_own { policy.subproblems.lower_bounds[index] } else { f64::NEG_INFINITY });
        self.ceilings.leaves.push(Ceiling { column: top, transition: index, arguments: point });
        column(top)
    }

    fn risk_of(&mut self, index: usize, transition: &Transition, totals: Vec<Affine>) -> Affine {
        if totals.len() == 1 || self.ceilings.policy.model.risk_of(transition).is_mean() {
            return Affine::combine(&transition.probabilities.iter().copied().enumerate().collect::<Vec<_>>(), &totals);
        }
        let mut ceiling =
            Ceiling { column: self.value_column(f64::NEG_INFINITY), transition: index, arguments: Vec::new() };
        for Affine { terms, constant } in totals {
            let total = self.value_column(f64::NEG_INFINITY);
            self.lp.row(terms.into_iter().chain([(total, -1.0)]), (f64::NEG_INFINITY, -constant));
            ceiling.arguments.push(column(total));
        }
        // Any weights give a row that keeps the program bounded.
        let (terms, lower) = ceiling.row(self.ceilings.plane_of_risk(&ceiling, &vec![0.0; transition.len()]));
        self.lp.row(terms, (lower, f64::INFINITY));
        let value = column(ceiling.column);
        self.ceilings.risks.push(ceiling);
        value
    }
}

impl Horizon {
    /// A step that decides nothing does not count as looking further.
    fn after(self, next: &Node) -> Self {
        match self {
            Self::Decisions(left) => Self::Decisions(left - usize::from(next.bounds.len() > next.states)),
            Self::Stage => self,
        }
    }
}

/// The states that an outcome leads to.
fn arrivals(transition: &Transition, outcome: usize, point: &[Affine]) -> Vec<Affine> {
    let branch = transition.branch(outcome);
    let state =
        |(terms, &constant): (&[(usize, f64)], &f64)| Affine { terms: terms.to_vec(), constant }.composed(point);
    branch.map.iter().zip(branch.offset(outcome)).map(state).collect()
}
