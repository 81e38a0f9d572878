//! One problem, written in many ways, has one optimum and one first decision.

use crate::support::*;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use riskbound::Situation;

/// The three ways to limit a store.
#[derive(Clone, Copy, Debug)]
enum Limits {
    OnTheState,
    OnAKeptControl,
    AsAConstraint,
}

/// Two stores that meet a demand. The numbers are random reals, so that no two decisions tie. For the same reason each
/// release costs its own share of the day's price: otherwise it would not matter which store is drawn on first.
#[derive(Debug)]
struct Stores {
    initial: [f64; 2],
    room: [f64; 2],
    inflows: [[f64; 3]; 2],
    yields: [f64; 2],
    prices: [f64; 3],
    worth: [f64; 2],
    wear: [f64; 2],
    demand: f64,
}

/// A way to write it down. A variable is its plain value times its unit.
#[derive(Debug)]
struct Spelling {
    store_units: [f64; 2],
    release_units: [f64; 2],
    buy_unit: f64,
    row_unit: f64,
    money: f64,
    /// Constants that are added to the cost, and to the level of each store.
    offset: f64,
    datum: f64,
    penalty: bool,
    limits: Limits,
    order: u64,
}

impl Stores {
    fn draw(random: &mut Pcg64Mcg) -> Self {
        let mut near = |size: f64| size * random.random_range(0.6..1.4);
        Self {
            initial: [near(3.0), near(2.0)],
            room: [near(8.0), near(5.0)],
            inflows: [[near(0.5), near(2.0), near(6.0)], [near(0.5), near(3.0), near(2.0)]],
            yields: [near(1.0), near(1.0)],
            prices: [near(10.0), near(10.0), near(10.0)],
            worth: [near(3.0), near(3.0)],
            demand: near(7.0),
            wear: [near(0.05), near(0.15)],
        }
    }

    fn text(&self, spelling: &Spelling) -> String {
        let Spelling { store_units, release_units, buy_unit, row_unit, money, offset, datum, .. } = *spelling;
        let [mut noise, mut states, mut controls, mut rows, mut supply, mut terminal] = [(); 6].map(|()| Vec::new());
        for k in 0..2 {
            let (unit, per_release) = (store_units[k], store_units[k] / release_units[k]);
            let left = format!("x{k} + {unit:e} * inflow{k} - {per_release:e} * release{k} - spill{k}");
            let [initial, floor, room] = [self.initial[k], 0.0, self.room[k]].map(|level| unit * (datum + level));
            noise.push(format!("inflow{k} = {:?}", self.inflows[k]));
            let (most, wear) = (4.0 * release_units[k], money * self.wear[k] / release_units[k]);
            controls.push(format!("release{k} = {{ min = 0, max = {most:e}, cost = '{wear:e} * price' }}"));
            controls.push(format!("spill{k} = {{ min = 0, cost = {:e} }}", 0.01 * money / unit));
            let rest = match spelling.limits {
                Limits::OnTheState => format!("next = '{left}', min = {floor:e}, max = {room:e}"),
                Limits::OnAKeptControl => {
                    controls.push(format!("kept{k} = {{ min = {floor:e}, max = {room:e} }}"));
                    rows.push(format!("balance{k} = '{row_unit:e} * kept{k} = {row_unit:e} * ({left})'"));
                    format!("next = 'kept{k}'")
                }
                Limits::AsAConstraint => {
                    rows.push(format!("room{k} = '{floor:e} <= {left} <= {room:e}'"));
                    format!("next = '{left}'")
                }
            };
            states.push(format!("x{k} = {{ initial = {initial:e}, {rest} }}"));
            supply.push(format!("{:e} * release{k}", row_unit * self.yields[k] / release_units[k]));
            terminal.push(format!("-{:e} * (x{k} - {floor:e})", money * self.worth[k] / unit));
        }
        controls.push(format!("buy = {{ min = 0, cost = '{:e} * price' }}", money / buy_unit));
        supply.push(format!("{:e} * buy", row_unit / buy_unit));
        if spelling.penalty {
            controls.push(format!("unmet = {{ min = 0, cost = {:e} }}", 1e12 * money));
            supply.push(format!("{row_unit:e} * unmet"));
        }
        let mut random = Pcg64Mcg::seed_from_u64(spelling.order);
        supply.shuffle(&mut random);
        rows.push(format!("demand = '{} >= {:e}'", supply.join(" + "), row_unit * self.demand));
        let [noise, states, controls, rows] = [noise, states, controls, rows].map(|mut lines| {
            lines.shuffle(&mut random);
            lines.join("\n")
        });
        format!(
            "stages = 3\nobserve = 'before'\nrisk = '0.5*mean + 0.5*avar(0.4)'\n[parameters]\nprice = {:?}\n[noise]\n{noise}\n\
             [states]\n{states}\n[controls]\n{controls}\n[constraints]\n{rows}\n[cost]\nterminal = '{} + {:e}'",
            self.prices,
            terminal.join(" + "),
            offset * money
        )
    }

    /// The two bounds and the first decision, in plain units.
    fn answer(&self, spelling: &Spelling) -> [f64; 5] {
        // The offset would hide the rest of the cost from a rule that stops at a relative gap.
        let options = riskbound::Options::new().threads(1).iterations(1000);
        let solution = riskbound::solve(&model(&self.text(spelling)), &options).unwrap();
        let today = Situation::at_stage(1).state("inflow0", self.inflows[0][1]).state("inflow1", self.inflows[1][1]);
        let (verdict, decision) = (solution.verdict(), solution.policy().decide(&today).unwrap());
        let [lower, upper] =
            [verdict.lower_bound, verdict.upper_bound].map(|bound| bound.unwrap() / spelling.money - spelling.offset);
        let [first, second] =
            [0, 1].map(|k| decision.control(&format!("release{k}")).unwrap() / spelling.release_units[k]);
        [lower, upper, first, second, decision.control("buy").unwrap() / spelling.buy_unit]
    }
}

#[test]
fn rewriting_a_model_changes_neither_its_optimum_nor_its_decision() {
    let plain = Spelling {
        store_units: [1.0; 2],
        release_units: [1.0; 2],
        buy_unit: 1.0,
        row_unit: 1.0,
        money: 1.0,
        offset: 0.0,
        datum: 0.0,
        penalty: false,
        limits: Limits::OnAKeptControl,
        order: 0,
    };
    for seed in 0..150 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let stores = Stores::draw(&mut random);
        let mut unit = || 10_f64.powf(random.random_range(-9.0..9.0));
        let spelling = Spelling {
            store_units: [unit(), unit()],
            release_units: [unit(), unit()],
            buy_unit: unit(),
            row_unit: unit(),
            money: unit(),
            offset: if seed % 4 == 0 { 1e9 } else { 0.0 },
            datum: if seed % 4 == 1 { 1e9 } else { 0.0 },
            penalty: seed % 5 < 2,
            limits: [Limits::OnTheState, Limits::OnAKeptControl, Limits::AsAConstraint][seed as usize % 3],
            order: seed,
        };
        let (expected, found) = (stores.answer(&plain), stores.answer(&spelling));
        // Numbers near 1e9 leave fewer digits for the rest. Twelve in all must be right.
        let tolerance = 1e-7 + 1e-12 * (spelling.offset + spelling.datum);
        assert!(
            (expected[1] - expected[0]).abs() < 1e-7,
            "seed {seed} gives {expected:?} with\n{}",
            stores.text(&plain)
        );
        let agrees = expected.iter().zip(found).all(|(expected, found)| (expected - found).abs() <= tolerance);
        assert!(agrees, "seed {seed} gives {found:?} for {expected:?} with\n{}", stores.text(&spelling));
    }
}
