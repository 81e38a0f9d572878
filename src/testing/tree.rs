//! Random small models, and their optimum from the whole scenario tree as one LP.
//!
//! The oracle reads the random numbers directly and calls microlp. It shares no code with the solver.

use super::{Dice, assert_below, assert_close};
use crate::{BoundChoice, BoundMethod, ErrorKind, Expr, Model, ModelBuilder, Options, Outcomes, Policy, Risk};
use microlp::{ComparisonOp, OptimizationDirection, Problem, Variable};

/// Coefficients of the states, of the controls, and of 1.
type Row = Vec<f64>;
type Linear = Vec<(Variable, f64)>;

/// Each outcome has a shift ξ₀ and a factor ξ₁. A pair of rows stands for `first + ξ₁ second + ξ₀`.
#[derive(Debug)]
pub struct RandomModel {
    pub stages: usize,
    initial: Vec<f64>,
    controls: Vec<(f64, f64)>,
    outcomes: Vec<(f64, [f64; 2])>,
    next: Vec<[Row; 2]>,
    /// The stage cost and the terminal cost are each a sum of maxima.
    costs: Vec<Vec<[Row; 2]>>,
    terminal: Vec<Vec<Row>>,
    /// Each is at most 0. Where the noise is seen first, ξ₀ is added.
    constraints: Vec<Row>,
    observed: bool,
    pub maximize: bool,
    discount: f64,
    /// The weight of the AV@R, and its tail probability.
    risk: (f64, f64),
}

impl RandomModel {
    /// With `recourse`, every state has a feasible decision.
    pub fn draw(dice: &mut Dice, recourse: bool) -> Self {
        let (n, m, count) = (1 + dice.below(3), 1 + dice.below(3), 1 + dice.below(3));
        let row = |dice: &mut Dice, size: usize| -> Row { (0..=n + m).map(|_| dice.integer(size) / 2.0).collect() };
        let spread = usize::from(dice.chance(0.5));
        let mut constraints: Vec<Row> = (0..dice.below(3)).map(|_| row(dice, 2)).collect();
        for constraint in &mut constraints {
            constraint[n + m] = if recourse { -2.0 - dice.below(2) as f64 } else { dice.integer(3) - 3.0 };
            constraint[..n].iter_mut().filter(|_| recourse).for_each(|a| *a = 0.0);
        }
        Self {
            stages: 1 + dice.below(4),
            initial: dice.integers(n, 2),
            controls: (0..m).map(|_| (-(dice.below(4) as f64), dice.below(4) as f64)).collect(),
            outcomes: dice
                .distribution(count)
                .into_iter()
                .map(|p| (p, [dice.integer(2), dice.integer(2) / 2.0]))
                .collect(),
            next: (0..n).map(|_| [row(dice, 2), row(dice, spread)]).collect(),
            costs: vec![(0..1 + dice.below(3)).map(|_| [row(dice, 4), row(dice, spread)]).collect()],
            terminal: vec![(0..dice.below(3)).map(|_| row(dice, 4)).collect()],
            constraints,
            observed: dice.chance(0.4),
            maximize: dice.chance(0.3),
            discount: if dice.chance(0.5) { 1.0 } else { 0.8 },
            risk: ([0.0, 0.5, 1.0][dice.below(3)], [0.1, 0.25, 0.5][dice.below(3)]),
        }
    }

    /// The same with six outcomes that are seen first and only shift things, which makes each stage's nodes twins.
    #[cfg(test)]
    pub fn with_twins(mut self, dice: &mut Dice) -> Self {
        self.outcomes = dice.distribution(6).into_iter().map(|p| (p, [dice.integer(4) / 2.0, 0.0])).collect();
        Self { observed: true, stages: self.stages.min(3), ..self }
    }

    /// Two or three blocks of one state and one control each. They share constraints that bind hard, and maybe a cost.
    #[cfg(test)]
    pub fn draw_blocks(dice: &mut Dice) -> Self {
        let (n, plain) = (2 + dice.below(2), Self::draw(dice, true));
        let own = |dice: &mut Dice, block: usize, size: usize| -> Row {
            (0..=2 * n).map(|k| if k == 2 * n || k % n == block { dice.integer(size) / 2.0 } else { 0.0 }).collect()
        };
        let spread = usize::from(dice.chance(0.5));
        let noisy = |dice: &mut Dice, block: usize, size: usize| [own(dice, block, size), own(dice, block, spread)];
        let mut next: Vec<_> = (0..n).map(|block| noisy(dice, block, 2)).collect();
        next.iter_mut().enumerate().for_each(|(block, rows)| rows[0][n + block] = 1.0);
        let mut costs: Vec<Vec<_>> = (0..n).map(|block| (0..2).map(|_| noisy(dice, block, 4)).collect()).collect();
        if dice.chance(0.5) {
            costs.push((0..2).map(|_| [dice.integers(2 * n + 1, 2), vec![0.0; 2 * n + 1]]).collect());
        }
        // Doing nothing is feasible, whatever shift is seen.
        let room = if plain.observed { 2.0 } else { 0.5 };
        let shared = |dice: &mut Dice| [vec![0.0; n], dice.integers(n, 2), vec![-room]].concat();
        Self {
            stages: plain.stages.clamp(2, 3),
            initial: dice.integers(n, 2),
            controls: vec![(-2.0, 3.0); n],
            next,
            costs,
            terminal: (0..n).map(|block| (0..dice.below(3)).map(|_| own(dice, block, 4)).collect()).collect(),
            constraints: (0..1 + dice.below(2)).map(|_| shared(dice)).collect(),
            ..plain
        }
    }

    pub fn model(&self) -> Model {
        let mut builder = ModelBuilder::new(self.stages);
        let (shift, factor, sign) =
            (builder.noise("shift"), builder.noise("factor"), if self.maximize { -1.0 } else { 1.0 });
        builder.discount(self.discount).outcomes(
            Outcomes::new(self.outcomes.iter().map(|o| o.1)).probabilities(self.outcomes.iter().map(|o| o.0)),
        );
        let states: Vec<_> =
            self.initial.iter().enumerate().map(|(k, &x)| builder.state(format!("x{k}")).initial(x).add()).collect();
        let mut variables: Vec<Expr> = states.iter().map(|&state| state.into()).collect();
        variables.extend(
            self.controls
                .iter()
                .enumerate()
                .map(|(k, u)| builder.control(format!("u{k}")).min(u.0).max(u.1).add().into()),
        );
        let linear = |row: &Row, count: usize| {
            variables[..count].iter().zip(row).map(|(v, &a)| a * v).sum::<Expr>() + row[variables.len()]
        };
        let noisy =
            |pair: &[Row; 2]| linear(&pair[0], variables.len()) + factor * linear(&pair[1], variables.len()) + shift;
        for (&state, next) in states.iter().zip(&self.next) {
            builder.next(state, noisy(next));
        }
        for (k, row) in self.constraints.iter().enumerate() {
            builder.constraint(
                format!("c{k}"),
                linear(row, variables.len()).at_most(if self.observed { -shift } else { 0.0.into() }),
            );
        }
        let costs = self.costs.iter().filter_map(|pieces| pieces.iter().map(noisy).reduce(Expr::max));
        builder.stage_cost(sign * costs.sum::<Expr>());
        let largest = |pieces: &Vec<Row>| pieces.iter().map(|row| linear(row, states.len())).reduce(Expr::max);
        self.terminal
            .iter()
            .filter_map(largest)
            .reduce(|sum, cost| sum + cost)
            .map(|cost| builder.terminal_cost(sign * cost));
        self.observed.then(|| builder.observe_noise_first());
        self.maximize.then(|| builder.maximize());
        let risk = Risk::sum([(1.0 - self.risk.0, Risk::mean()), (self.risk.0, Risk::avar(self.risk.1).unwrap())]);
        builder.build().unwrap().with_risk(risk.unwrap())
    }

    #[cfg(test)]
    pub fn decides_first(&self) -> bool {
        !self.observed
    }

    pub fn optimum(&self) -> Option<f64> {
        self.value(1, &self.initial)
    }

    /// The least cost from a state at a stage, or `None` if there is no feasible policy.
    pub fn value(&self, stage: usize, state: &[f64]) -> Option<f64> {
        let mut tree = Tree { model: self, lp: Problem::new(OptimizationDirection::Minimize) };
        let (state, one): (Vec<_>, _) =
            (state.iter().map(|&x| tree.lp.add_var(0.0, (x, x))).collect(), tree.lp.add_var(0.0, (1.0, 1.0)));
        let (goal, value) =
            (tree.lp.add_var(1.0, (f64::NEG_INFINITY, f64::INFINITY)), tree.cost_to_go(stage, &state, one));
        tree.relate(value, ComparisonOp::Le, goal);
        match tree.lp.solve() {
            Err(microlp::Error::Infeasible) => None,
            other => Some(other.unwrap().into_solution().ok().unwrap().objective()),
        }
    }
}

struct Tree<'a> {
    model: &'a RandomModel,
    lp: Problem,
}

impl Tree<'_> {
    fn free(&mut self) -> Variable {
        self.lp.add_var(0.0, (f64::NEG_INFINITY, f64::INFINITY))
    }

    fn relate(&mut self, mut terms: Linear, relation: ComparisonOp, side: Variable) {
        terms.push((side, -1.0));
        terms.sort_by_key(|term| term.0.idx());
        let merged: Linear =
            terms.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|term| term.1).sum())).collect();
        self.lp.add_constraint(merged, relation, 0.0);
    }

    /// A new variable above each of some functions.
    fn above(&mut self, pieces: impl Iterator<Item = Linear>) -> (Variable, f64) {
        let top = self.free();
        pieces.for_each(|piece| self.relate(piece, ComparisonOp::Le, top));
        (top, 1.0)
    }

    /// The states, new controls that satisfy the constraints, and 1.
    fn decide(&mut self, state: &[Variable], one: Variable, shift: f64) -> Vec<Variable> {
        let controls: Vec<_> = self.model.controls.iter().map(|&bounds| self.lp.add_var(0.0, bounds)).collect();
        let variables = [state, &controls, &[one]].concat();
        for row in &self.model.constraints {
            let side = self.lp.add_var(0.0, (-shift, -shift));
            self.relate(variables.iter().copied().zip(row.iter().copied()).collect(), ComparisonOp::Le, side);
        }
        variables
    }

    fn cost_to_go(&mut self, stage: usize, state: &[Variable], one: Variable) -> Linear {
        let model = self.model;
        if stage > model.stages {
            let piece =
                |row: &Row| state.iter().copied().zip(row.iter().copied()).chain([(one, row[row.len() - 1])]).collect();
            let maxima = model.terminal.iter().filter(|pieces| !pieces.is_empty());
            return maxima.map(|pieces| self.above(pieces.iter().map(piece))).collect();
        }
        let blind = (!model.observed).then(|| self.decide(state, one, 0.0));
        let ((weight, tail), threshold) = (model.risk, self.free());
        let mut risk = vec![(threshold, weight)];
        for &(probability, [shift, factor]) in &model.outcomes {
            let variables = blind.clone().unwrap_or_else(|| self.decide(state, one, shift));
            let noisy = |[first, second]: &[Row; 2]| -> Linear {
                variables
                    .iter()
                    .enumerate()
                    .map(|(k, &v)| (v, first[k] + factor * second[k]))
                    .chain([(one, shift)])
                    .collect()
            };
            let next: Vec<Variable> = model.next.iter().map(|_| self.free()).collect();
            model.next.iter().zip(&next).for_each(|(rows, &next)| self.relate(noisy(rows), ComparisonOp::Eq, next));
            let rest: Linear =
                self.cost_to_go(stage + 1, &next, one).into_iter().map(|(v, a)| (v, model.discount * a)).collect();
            let (total, excess) = (self.free(), self.lp.add_var(0.0, (0.0, f64::INFINITY)));
            let costs = model.costs.iter().map(|pieces| self.above(pieces.iter().map(noisy))).collect();
            self.relate([costs, rest].concat(), ComparisonOp::Le, total);
            self.relate(vec![(total, 1.0), (threshold, -1.0)], ComparisonOp::Le, excess);
            risk.extend([(total, (1.0 - weight) * probability), (excess, weight * probability / tail)]);
        }
        risk
    }
}

/// Solves a random model that may lack recourse. The bounds must hold at every point of training, and in the end
/// meet at the tree's optimum, unless both find the model infeasible.
pub fn check_against_tree(dice: &mut Dice) {
    check_options_against_tree(dice, Options::new());
}

pub fn check_options_against_tree(dice: &mut Dice, options: Options) {
    let random = RandomModel::draw(dice, false);
    let (model, optimum) = (random.model(), random.optimum());
    let costs = |policy: &Policy| (policy.lower_bound(), policy.evidence().best().map_or(f64::INFINITY, |best| best.1));
    // The statistical bounds are not looked at, and with their usual paths they would take most of the time.
    let options = options.threads(1).paths(2).seed(dice.below(100) as u64);
    for method in [BoundMethod::Exact, BoundMethod::Inner] {
        let early = crate::solve(
            &model,
            &options.clone().iterations(1 + dice.below(6)).bound(BoundChoice::Only(method)).points(1 + dice.below(20)),
        );
        if let Some(optimum) = optimum {
            let early = early.unwrap();
            assert_below(costs(early.policy()).0, optimum, 1e-7);
            assert_below(optimum, costs(early.policy()).1, 1e-7);
        }
    }
    match (crate::solve(&model, &options), optimum) {
        (Ok(solution), Some(optimum)) => {
            assert_close(costs(solution.policy()).0, optimum, 1e-6);
            assert_close(costs(solution.policy()).1, optimum, 1e-6);
        }
        (Err(error), None) => assert_eq!(error.kind(), ErrorKind::Infeasible, "{error}"),
        (found, _) => panic!("the tree gives {optimum:?}, and the solver {found:?}, for {random:?}"),
    }
}
