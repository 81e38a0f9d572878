//! The lazy rows of a tree: those that hold a column above the risk of some totals, or above the cuts at a leaf.

use super::given_cuts::{GivenCuts, Plane};
use super::policy::OuterPolicy;
use super::tangents::Tangents;
use crate::graph::formula::Affine;
use crate::lp::{LazyRows, Rows, Tag};

/// Given cuts may have more pieces than a solve can find. It then ends after this many rounds for each coordinate of a leaf,
/// with a decision that is feasible all the same.
const ROUNDS_PER_COORDINATE: usize = 40;

/// What values the leaves of a tree.
#[derive(Clone, Copy)]
pub enum Future<'a> {
    Nothing,
    OwnCuts,
    Given(&'a GivenCuts),
}

/// A column that lazy rows hold above a convex function of some arguments.
pub struct Ceiling {
    pub column: usize,
    pub transition: usize,
    pub arguments: Vec<Affine>,
}

impl Ceiling {
    /// The terms and the lower side of the row that holds its column above a plane.
    pub fn row(&self, (intercept, slope): Plane) -> (Vec<(usize, f64)>, f64) {
        let Affine { terms, constant } =
            Affine::combine(&slope.into_iter().enumerate().collect::<Vec<_>>(), &self.arguments);
        (terms.into_iter().map(|(column, a)| (column, -a)).chain([(self.column, 1.0)]).collect(), intercept + constant)
    }
}

pub struct Ceilings<'a> {
    pub policy: &'a OuterPolicy,
    pub future: Future<'a>,
    pub risks: Vec<Ceiling>,
    pub leaves: Vec<Ceiling>,
}

impl<'a> Ceilings<'a> {
    pub fn new(policy: &'a OuterPolicy, future: Future<'a>) -> Self {
        Self { policy, future, risks: Vec::new(), leaves: Vec::new() }
    }

    pub fn all(&self) -> impl Iterator<Item = &Ceiling> {
        self.risks.iter().chain(&self.leaves)
    }

    /// The lazy rows for one search.
    pub fn rows<'s>(&'s self, tangents: Tangents<'s>) -> TreeRows<'s> {
        let coordinates = self.leaves.iter().map(|leaf| leaf.arguments.len()).max().unwrap_or(0);
        let is_limited = matches!(self.future, Future::Given(_)) && !self.policy.graph().has_integers;
        let rounds_left = if is_limited { ROUNDS_PER_COORDINATE * (2 + coordinates) } else { usize::MAX };
        TreeRows { ceilings: self, tangents, rounds_left }
    }

    pub fn plane_of_risk(&self, ceiling: &Ceiling, totals: &[f64]) -> Plane {
        let transition = &self.policy.graph().transitions[ceiling.transition];
        let (risk, mut weights) = (self.policy.model.risk_of(transition), vec![0.0; totals.len()]);
        let assessment =
            risk.measure.minimize(totals, &transition.probabilities, &mut vec![0.0; risk.parameters], &mut weights);
        (-assessment.penalty, weights)
    }

    fn highest_cut(&self, ceiling: &Ceiling, point: &[f64]) -> Option<Plane> {
        if let Future::Given(cuts) = self.future {
            return cuts.cost_to_go(&self.policy.model, ceiling.transition, point);
        }
        let cuts = &self.policy.cuts.cost_to_go[ceiling.transition].max_affine;
        let highest = (cuts.len() > 0).then(|| cuts.arg_max(point).index)?;
        Some((cuts.intercept(highest), cuts.slope(highest).collect()))
    }
}

pub struct TreeRows<'a> {
    ceilings: &'a Ceilings<'a>,
    tangents: Tangents<'a>,
    rounds_left: usize,
}

impl LazyRows for TreeRows<'_> {
    fn separate(&mut self, solution: &[f64], rows: &mut Rows) {
        let all = self.ceilings;
        let at = |own: &Ceiling| own.arguments.iter().map(|argument| argument.value(solution)).collect::<Vec<f64>>();
        self.rounds_left = self.rounds_left.saturating_sub(1);
        let risks = all.risks.iter().map(|own| own.row(all.plane_of_risk(own, &at(own))));
        let leaves = all.leaves.iter().filter(|_| self.rounds_left > 0);
        let leaves = leaves.filter_map(|own| Some(own.row(all.highest_cut(own, &at(own))?)));
        for (number, (terms, lower)) in (0..).zip(risks.chain(leaves)) {
            rows.push(Tag::Carried(number), terms, lower);
        }
        self.tangents.separate(solution, rows);
    }

    fn recall(&mut self, _: u64, _: &mut Rows) {}
}
