//! The scenario tree from a node on, as one program with whole numbers.
//!
//! It goes on for some decisions, and the cuts value what follows those. Under aversion, the risk of each transition is a column
//! above the means under some worst-case weights, and more of those enter as they are needed.

use super::build;
use super::linearized::{Linearized, Yardstick};
use super::policy::OuterPolicy;
use crate::graph::formula::Affine;
use crate::graph::{Node, StateLimit, Transition};
use crate::lp::{LazyRows, Lp, Rows, ScaledLp, Tag};

/// The most rows and columns of a tree, and the most decisions along a path of it.
const MOST_VARIABLES: usize = 6000;
const MOST_DEPTH: usize = 400;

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

/// A column that lazy rows hold above the risk of some totals, or above the cuts at a post-decision state.
struct Ceiling {
    column: usize,
    transition: usize,
    arguments: Vec<Affine>,
}

/// The lazy rows of a tree.
pub struct Ceilings<'a> {
    policy: &'a OuterPolicy,
    risks: Vec<Ceiling>,
    leaves: Vec<Ceiling>,
}

pub struct TreeProgram<'a> {
    pub program: ScaledLp,
    pub integers: Vec<usize>,
    pub constant: f64,
    pub ceilings: Ceilings<'a>,
}

struct Builder<'a> {
    lp: Lp,
    integers: Vec<usize>,
    ceilings: Ceilings<'a>,
}

impl<'a> TreeProgram<'a> {
    /// The tree of a node's own decision and of `depth` more. The node's columns and rows come first, as in its own LP. `None` if
    /// it would be too large, or has a curved term.
    pub fn new(policy: &'a OuterPolicy, node: &Node, depth: usize) -> Option<Self> {
        let ceilings = Ceilings { policy, risks: Vec::new(), leaves: Vec::new() };
        let mut builder = Builder { lp: Lp::default(), integers: Vec::new(), ceilings };
        let value = builder.add(node, Vec::new(), depth, 0)?;
        let Builder { mut lp, integers, ceilings } = builder;
        value.terms.iter().for_each(|&(column, cost)| lp.cost[column] += cost);
        let all = || ceilings.risks.iter().chain(&ceilings.leaves);
        let arguments = all().flat_map(|own| &own.arguments).flat_map(|own| &own.terms).map(|term| term.0);
        let linked: Vec<usize> = arguments.chain(all().map(|own| own.column)).collect();
        let (rank, cost_size) = (linked.len(), policy.graph().cost_size);
        let program = build::program(&lp, cost_size, node.states, linked, rank).with_sparse_slots(all().count() > 1);
        Some(Self { program, integers, constant: value.constant, ceilings })
    }

    pub fn size(&self) -> usize {
        self.program.row_count() + self.program.column_count()
    }

    /// Whether it reaches the end of the horizon everywhere, and so owes nothing to the cuts.
    pub fn is_whole(&self) -> bool {
        self.ceilings.leaves.is_empty()
    }
}

impl Builder<'_> {
    fn value_column(&mut self, lower: f64) -> usize {
        let graph = self.ceilings.policy.graph();
        self.lp.epigraph(0.0, lower, (graph.cost_size * graph.top_cost_size).sqrt())
    }

    /// Adds a subtree, and returns its value.
    fn add(&mut self, node: &Node, arrival: Vec<Affine>, left: usize, depth: usize) -> Option<Affine> {
        let graph = self.ceilings.policy.graph();
        let (limits, transition) =
            (graph.limits_after(node), node.transition.map(|index| (index, &graph.transitions[index])));
        let mut own = Linearized::new(node, &node.bounds, limits);
        let mut costs = Vec::new();
        for mut cost in transition.iter().filter(|_| left > 0).flat_map(|own| own.1.costs.iter().cloned()) {
            cost.each_affine_mut(&mut |affine| *affine = affine.composed(&own.post_decision));
            costs.push(own.linear(&cost, Yardstick::Objective(1.0)));
        }
        let (start, _) = append(&mut self.lp, &own, arrival, limits);
        if !own.epigraphs.is_empty() || self.lp.cost.len() + self.lp.ranges.len() > MOST_VARIABLES || depth > MOST_DEPTH
        {
            return None;
        }
        self.integers.extend(node.integers.iter().map(|column| start + column));
        let shift = |own: &Affine| Affine { terms: moved(&own.terms, start), constant: own.constant };
        let terms = (start..).zip(own.lp.cost.iter().copied()).filter(|term| term.1 != 0.0).collect();
        let (value, point) =
            (Affine { terms, constant: own.constant }, own.post_decision.iter().map(shift).collect::<Vec<_>>());
        let Some((index, transition)) = transition else { return Some(value) };
        let future = if left == 0 {
            self.add_leaf(index, transition, point)
        } else {
            let mut totals = Vec::new();
            for outcome in 0..transition.len() {
                let later = match transition.branch(outcome).node.map(|next| &graph.nodes[next]) {
                    // A step that decides nothing does not count as looking further.
                    Some(next) => self.add(
                        next,
                        arrivals(transition, outcome, &point),
                        left - usize::from(next.bounds.len() > next.states),
                        depth + 1,
                    )?,
                    None => Affine::default(),
                };
                totals.push(Affine::combine(
                    &[(0, 1.0), (1, transition.discount)],
                    &[costs.get(outcome).map(shift).unwrap_or_default(), later],
                ));
            }
            self.risk_of(index, transition, totals)
        };
        Some(Affine::combine(&[(0, 1.0), (1, 1.0)], &[value, future]))
    }

    fn add_leaf(&mut self, index: usize, transition: &Transition, point: Vec<Affine>) -> Affine {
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
        let top = self.value_column(policy.subproblems.lower_bounds[index]);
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

/// The states that an outcome leads to.
fn arrivals(transition: &Transition, outcome: usize, point: &[Affine]) -> Vec<Affine> {
    let branch = transition.branch(outcome);
    let state =
        |(terms, &constant): (&[(usize, f64)], &f64)| Affine { terms: terms.to_vec(), constant }.composed(point);
    branch.map.iter().zip(branch.offset(outcome)).map(state).collect()
}

/// An intercept and a slope.
type Plane = (f64, Vec<f64>);

impl Ceiling {
    /// The terms and the lower side of the row that holds its column above a plane.
    fn row(&self, (intercept, slope): Plane) -> (Vec<(usize, f64)>, f64) {
        let Affine { terms, constant } =
            Affine::combine(&slope.into_iter().enumerate().collect::<Vec<_>>(), &self.arguments);
        (terms.into_iter().map(|(column, a)| (column, -a)).chain([(self.column, 1.0)]).collect(), intercept + constant)
    }
}

impl Ceilings<'_> {
    fn plane_of_risk(&self, ceiling: &Ceiling, totals: &[f64]) -> Plane {
        let transition = &self.policy.graph().transitions[ceiling.transition];
        let (risk, mut weights) = (self.policy.model.risk_of(transition), vec![0.0; totals.len()]);
        let assessment =
            risk.measure.minimize(totals, &transition.probabilities, &mut vec![0.0; risk.parameters], &mut weights);
        (-assessment.penalty, weights)
    }

    fn highest_cut(&self, ceiling: &Ceiling, point: &[f64]) -> Option<Plane> {
        let cuts = &self.policy.cuts.cost_to_go[ceiling.transition].max_affine;
        let highest = (cuts.len() > 0).then(|| cuts.arg_max(point).index)?;
        Some((cuts.intercept(highest), cuts.slope(highest).collect()))
    }
}

impl LazyRows for Ceilings<'_> {
    fn separate(&mut self, solution: &[f64], rows: &mut Rows) {
        let at = |own: &Ceiling| own.arguments.iter().map(|argument| argument.value(solution)).collect::<Vec<f64>>();
        let risks = self.risks.iter().map(|own| own.row(self.plane_of_risk(own, &at(own))));
        let leaves = self.leaves.iter().filter_map(|own| Some(own.row(self.highest_cut(own, &at(own))?)));
        for (number, (terms, lower)) in (0..).zip(risks.chain(leaves)) {
            rows.push(Tag::Carried(number), terms, lower);
        }
    }

    fn recall(&mut self, _: u64, _: &mut Rows) {}
}
