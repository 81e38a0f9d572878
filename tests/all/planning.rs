//! Calendars, ranges of dates, curves, norms, the final state, and the future of a longer model.

use crate::support::*;
use riskbound::{BoundChoice, BoundMethod, Model, Options, Policy};

fn optimum(model: &Model) -> f64 {
    let options = Options::new().threads(1).bound(BoundChoice::Only(BoundMethod::Exact));
    let verdict = riskbound::solve(model, &options).unwrap().verdict();
    assert_close(verdict.lower_bound.unwrap(), verdict.upper_bound.unwrap(), 1e-6);
    verdict.upper_bound.unwrap()
}

/// What each shorthand adds to a model, and the same written out. Each has a top and a rest.
fn forms(dice: &mut Dice) -> Vec<[(String, String); 2]> {
    let (kink, low, high) = (dice.whole(1, 4), dice.whole(0, 2), dice.whole(3, 6));
    let (first, top) = (kink * low, kink * low + (6 - kink) * high);
    let rest = |text: String| (String::new(), text);
    let cost = |text: &str| format!("[cost]\nstage = '{text}'\n");
    let weeks = "calendar = { start = 2026-01-19, steps = [{ step = 'week', count = 1 }, { step = 'month' }] }";
    let hinge = format!(
        "[controls.a]\nmin = 0\nmax = {kink}\n[controls.b]\nmin = 0\nmax = {}\n[controls.on]\nbinary = true\n",
        6 - kink
    );
    vec![
        [
            rest(format!("[curves]\nf = {{ x = [0, {kink}, 6], y = [0, {first}, {top}] }}\n{}", cost("f(make + 1)"))),
            rest(cost(&format!("{low} * (make + 1) + {} * max(make + 1 - {kink}, 0)", high - low))),
        ],
        [
            rest(format!(
                "[curves]\nf = {{ x = [0, {kink}, 5.5], y = [0, {}, {}], integer = true }}\n{}",
                kink * high,
                f64::from(kink * high) + (5.5 - f64::from(kink)) * f64::from(low),
                cost("f(make)")
            )),
            rest(format!(
                "{hinge}[constraints]\nparts = 'a + b = make'\nfull = 'a >= {kink} * on'\nopen = 'b <= 6 * on'\n{}",
                cost(&format!("{high} * a + {low} * b"))
            )),
        ],
        [
            rest(format!("[constraints]\nleft = {{ rule = 'stock >= {low}', stages = 'end' }}")),
            rest(format!("[states.last]\nmin = {low}\nstages = 4\nnext = 'stock + make - demand'")),
        ],
        [
            rest(format!("[constraints]\nleft = {{ rule = '{low} <= stock <= {high}', stages = 'end', penalty = 3 }}")),
            rest(format!("[cost]\nterminal = '3 * max({low} - stock, 0, stock - {high})'")),
        ],
        [
            (
                weeks.into(),
                format!(
                    "[parameters]\nfee = {{ table = 'fees.csv', from = 'from', to = 'until', default = 1 }}\n{}",
                    cost("(fee + stage.days / 7 + stage.month) * make")
                ),
            ),
            rest(format!(
                "[parameters]\nfee = ['(3 + 4 * 2) / 7 + 2', '(3 * 2 + 3 * 5) / 6 + 6 / 7 + 1', '(14 * 3 + 14) / 28 + 6']\n{}",
                cost("fee * make")
            )),
        ],
        [
            (
                format!(
                    "calendar = {{ start = 2026-01-05, step = '73 days' }}\ndiscount = {{ rate = {high}, per = 'year' }}"
                ),
                String::new(),
            ),
            (format!("discount = '{} ^ -0.2'", high + 1), String::new()),
        ],
        [
            rest(cost(&format!("norm(3 * (make - {kink}), 4 * ({kink} - make))"))),
            rest(cost(&format!("5 * abs(make - {kink})"))),
        ],
    ]
}

#[test]
fn each_shorthand_equals_its_written_out_form() {
    let folder = Folder::new();
    folder.write("fees.csv", "from,until,rate\n2026-01-29,2026-02-14,3\n2026-01-22,2026-01-31,2\n");
    for seed in 0..8 {
        let mut dice = Dice::new(seed);
        let demands = [dice.whole(0, 2), dice.whole(3, 5)];
        let observe = ["after", "before"][seed as usize % 2];
        let risk = ["mean", "0.5*mean + 0.5*avar(0.3)", "total(avar(0.4))", "wasserstein(0.3)"][seed as usize / 2];
        for pair in forms(&mut dice) {
            let [short, long] = pair.each_ref().map(|(top, rest)| {
                let text = format!(
                    "stages = 3\nobserve = '{observe}'\nrisk = '{risk}'\n{top}\n[noise]\ndemand = {demands:?}\n\
                     [states.stock]\ninitial = 1\nmin = 0\nnext = 'stock + make - demand'\n[controls.make]\nmin = 0\nmax = 6\ncost = 1\n{rest}"
                );
                optimum(&folder.load(&text).unwrap())
            });
            assert!(
                (short - long).abs() <= 1e-5 * long.abs().max(1.0),
                "{short} is not {long} at seed {seed}: {pair:?}"
            );
        }
    }
}

#[test]
fn the_root_of_a_quadratic_form_is_a_distance() {
    let controls = "stages = 1\n[controls]\na = {}\nb = {}\n[constraints]\nline = 'a + b >= 2'\n[cost]\nstage = ";
    assert_optimum(&model(&format!("{controls}'sqrt(a^2 + a*b + b^2)'")), 3.0_f64.sqrt(), 1e-6);
    assert_optimum(&model(&format!("{controls}'sqrt(a^2 + 2*a + b^2 + 5)'")), 8.5_f64.sqrt(), 1e-6);
    assert_refused(&Folder::new(), &format!("{controls}'sqrt(a^2 + b^2 - 1)'"), &["convex"]);
}

#[test]
fn a_time_zone_gives_days_their_hours_and_takes_times_as_instants() {
    let folder = Folder::new();
    let rows: String =
        (0..96).map(|hour| format!("2026-10-{}T{:02}:00Z,{hour}\n", 23 + hour / 24, hour % 24)).collect();
    folder.write("load.csv", format!("time,load\n{rows}"));
    let text = "stages = 2\ncalendar = { start = 2026-10-24, step = 'day', timezone = 'Europe/Berlin' }\n\
                [parameters]\nload = { table = 'load.csv', aggregate = 'sum' }\n[cost]\nstage = 'stage.number * load + 1e4 * stage.hours'";
    let sum = |hours: std::ops::Range<i32>| f64::from(hours.sum::<i32>());
    let model = folder.load(text).unwrap();
    assert_optimum(&model, sum(22..46) + 2.0 * sum(46..71) + 49e4, 1e-12);
    solve(&model).policy().save(folder.path("p")).unwrap();
    assert_eq!(Policy::load(folder.path("p")).unwrap().model().stage_at("2026-10-24T22:30Z").unwrap(), 2);
}

/// Each year's flow is constant, so the week tells the month exactly, and the last week of the record tells the first stage.
#[test]
fn fitted_memory_carries_over_from_a_week_to_a_month() {
    let folder = Folder::new();
    let flow = |year: i32| if year == 2021 { 9 } else { 1 + year * 7 % 11 };
    let days = |year: i32| {
        [(3, 31), (4, 30), (5, 31)]
            .into_iter()
            .flat_map(move |(month, last)| (1..=last).map(move |day| (year, month, day)))
    };
    let rows = (2001..=2021).flat_map(days).filter(|date| *date < (2021, 4, 24));
    folder.write(
        "flows.csv",
        rows.fold("date,flow\n".to_owned(), |text, (year, month, day)| {
            text + &format!("{year}-{month:02}-{day:02},{}\n", flow(year))
        }),
    );
    let text = "stages = 2\ncalendar = { start = 2021-04-24, steps = [{ step = 'week', count = 1 }, { step = 'month', count = 1 }] }\n\
                [noise]\nhistory = 'flows.csv'\naggregate = 'sum'\nfit = 'autoregressive'\nsamples = 4\n[cost]\nstage = 'flow'";
    let with = |keys: &str| folder.load(&text.replace("samples = 4", &format!("samples = 4\n{keys}"))).unwrap();
    assert_optimum(&with("years = [2001, 2020]\nrecent = [63]"), 9.0 * 38.0, 1e-6);
    assert_close(optimum(&with("")), optimum(&with("recent = [63]")), 1e-9);
    assert_refused(&folder, &text.replace("aggregate = 'sum'\n", ""), &["flows.csv", "aggregate"]);
}

fn reservoir(stages: usize, top: &str, rest: &str) -> String {
    format!(
        "stages = {stages}\ndiscount = 0.8\nrisk = '0.5*mean + 0.5*avar(0.4)'\ncalendar = {{ start = 2026-01-01, step = 'month' }}\n{top}\n\
         [noise]\nrain = [0, 5]\n[states]\nwater = {{ initial = 6, min = 0, next = 'water + rain - release' }}\n\
         [controls]\nrelease = {{ min = 0 }}\ngas = {{ min = 0, cost = 'stage.number * dear' }}\n\
         [constraints]\nsupply = 'lag(release, 1, 2) + gas >= 5'\n{rest}"
    )
}

#[test]
fn a_short_model_on_the_cuts_of_a_long_one_has_its_value() {
    let regimes = "[regimes]\nnames = ['a', 'b']\ninitial = 'a'\ntransition = [[0.5, 0.5], [0.2, 0.8]]\nparameters = { dear = [1, 3] }";
    let tops = [
        "[parameters]\ndear = 2".into(),
        "observe = 'before'\n[parameters]\ndear = 2".into(),
        format!("observe = 'before'\n{regimes}"),
    ];
    for top in &tops {
        let folder = Folder::new();
        let whole = folder.load(&reservoir(5, top, "")).unwrap();
        let (long, value) = (solve(&whole).into_policy(), optimum(&whole));
        long.save(folder.path("long.policy")).unwrap();
        folder.write("cuts.csv", long.cuts_csv().unwrap());
        let is_floor = |row: &str| row.starts_with("2,") && row.ends_with(",0,0,0");
        assert!(folder.read("cuts.csv").lines().any(is_floor), "no cost is negative, and the cuts must say so");
        for keys in ["cuts = 'long.policy', stage = 3", "cuts = 'cuts.csv', stage = 2026-03-01", "cuts = 'long.policy'"]
        {
            let short = folder.load(&reservoir(2, top, &format!("[cost]\nterminal = {{ {keys} }}"))).unwrap();
            assert_close(optimum(&short), value, 1e-6);
        }
    }
}

#[test]
fn the_cuts_of_sddp_jl_have_their_height_at_their_state_and_hold_the_discount() {
    let folder = Folder::new();
    let cuts = r#"[{"intercept": 7, "coefficients": {"x": -2}, "state": {"x": 1}}, {"intercept": 4, "coefficients": {"x": 0}}]"#;
    folder.write("cuts.json", format!(r#"[{{"node": "1", "single_cuts": {cuts}, "multi_cuts": []}}]"#));
    let text = "stages = 1\ndiscount = 0.5\n[states]\nx = { initial = 0, next = 'u' }\n[controls]\nu = { min = 0, cost = 1 }\n[cost]\nterminal = { cuts = 'cuts.json' }";
    assert_optimum(&folder.load(text).unwrap(), 2.5 + 4.0, 1e-9);
    assert_refused(&folder, &text.replace("x = ", "y = "), &["line 8", "cuts.json", "`x`", "lacks"]);
    assert_refused(&folder, &text.replace("json' }", "json', stage = 5 }"), &["cuts.json", "stage 5"]);
}

#[test]
fn mistakes_are_placed() {
    let folder = Folder::new();
    let curve = |y: &str| {
        format!(
            "stages = 1\n[curves]\nfuel = {{ x = [0, 1, 2, 3], y = {y} }}\n[controls]\nu = {{ min = 2, max = 3 }}\n[cost]\nstage = 'fuel(u)'"
        )
    };
    assert_refused(&folder, &curve("[0, 5, 8, 9]"), &["line 3", "curves.fuel", "line 7", "integer = true"]);
    assert_refused(&folder, &curve("[0, 5, 6, 9]"), &["line 7", "rises at 2 and falls at 1", "integer = true"]);
    assert_refused(&folder, &curve("[0, 5]"), &["line 3", "4 values"]);
    assert_optimum(&model(&curve("[0, 5, 8, 1], integer = true")), 1.0, 1e-9);
    folder.write("out.csv", "start,end,mw\n2026-01-05,2026-01-05,1\n2026-02-05,2026-02-04,1\n");
    let calendar = |keys: &str| format!("stages = 2\ncalendar = {{ start = 2026-01-01, {keys} }}\n");
    let ranges = calendar("step = 'month'") + "[parameters]\nout = { table = 'out.csv', from = 'start', to = 'end' }";
    assert_refused(&folder, &ranges, &["out.csv", "line 3", "before it starts"]);
    assert_refused(&folder, &calendar("step = 'day', timezone = 'Europe/Berlni'"), &["line 2", "Europe/Berlin"]);
    assert_refused(&folder, &calendar("steps = [{ step = 'day', count = 3 }]"), &["add up to 3"]);
    assert_refused(&folder, &calendar("steps = [{ step = 'month', count = 1 }, { step = 'day' }]"), &["longer"]);
    assert_refused(&folder, "stages = 1\ndiscount = { rate = 0.1, per = 'year' }", &["calendar"]);
    assert_refused(
        &folder,
        "stages = 1\n[controls]\nu = {}\n[constraints]\nc = { rule = 'u >= 1', stages = 'end' }",
        &["line 5", "no control"],
    );
}

#[test]
fn the_planners_example_runs_without_a_doubt() {
    let folder = Folder::new();
    folder.run(&["init", "planner", "."]);
    folder.run(&["solve", "long.toml", "--iterations", "16", "--bound", "none", "--save", "long.policy"]);
    let model = Model::load(folder.path("planner.toml")).unwrap();
    assert_eq!((model.notes(), model.date(5).as_deref()), (&[][..], Some("2027-02-01")));
    assert!(model.inspect().warnings().is_empty(), "{:?}", model.inspect().warnings());
}

/// The demand of 4 costs most. The radius moves a probability of 0.1 there from 3, or as much as it can of that from 0.
#[test]
fn wasserstein_moves_probability_to_near_outcomes_within_a_regime_and_has_its_bounds() {
    let regimes = "[regimes]\nnames = ['a', 'b']\ninitial = [0.5, 0.5]\ntransition = [[0.5, 0.5], [0.5, 0.5]]\nparameters = { fee = [0, 10] }";
    for observe in ["after", "before"] {
        let text = format!(
            "stages = 2\nobserve = '{observe}'\nrisk = 'wasserstein(0.1)'\n{regimes}\n[noise]\nd = [0, 3, 4]\n[cost]\nstage = 'fee + max(d - 3, 0)'"
        );
        assert_optimum(&model(&text), 2.0 * (5.0 + 1.0 / 3.0 + 0.1), 1e-9);
    }
    let model = Model::load(example("inventory")).unwrap().with_risk_text("0.5*mean + 0.5*wasserstein(1.5)").unwrap();
    let (best, only) = (optimum(&model), |method| {
        riskbound::solve(&model, &Options::new().iterations(200).bound(BoundChoice::Only(method)))
    });
    for method in [BoundMethod::Inner, BoundMethod::Tilted] {
        let upper = only(method).unwrap().verdict().upper_bound.unwrap();
        assert!(best - 1e-7 <= upper && upper <= 1.02 * best, "{method}: {upper} for {best}");
    }
    let mixed = model.clone().with_risk_text("0.5*avar(0.5) + 0.5*wasserstein(1.5)").unwrap();
    let by_q_factor = riskbound::solve(&mixed, &Options::new().method(riskbound::Method::QFactor)).unwrap();
    assert_close(by_q_factor.verdict().lower_bound.unwrap(), optimum(&mixed), 1e-6);
    assert_mentions(&only(BoundMethod::Pathwise).err().unwrap().to_string(), &["wasserstein", "one outcome"]);
}

#[test]
fn a_weekly_rhythm_in_a_daily_history_is_kept_or_noted() {
    let (folder, mut random) = (Folder::new(), Dice::new(1));
    // The first of these days, 1 January 2024, is a Monday.
    let days = || (1..=3).flat_map(|month| (1..=[31, 29, 31][month - 1]).map(move |day| (month, day))).enumerate();
    let mut text = "date,busy,calm,fixed\n".to_owned();
    for (index, (month, day)) in days() {
        let busy = if index % 7 < 5 { 10 } else { 3 };
        text += &format!("2024-{month:02}-{day:02},{busy},{},0.1\n", 5.0 + random.normal());
    }
    folder.write("days.csv", text);
    let load = |column: &str, season: &str| {
        let top = "stages = 2\ncalendar = { start = 2024-01-05, step = 'day' }";
        let text = format!("{top}\n[noise.{column}]\nhistory = 'days.csv'\n{season}\n[cost]\nstage = '{column}'");
        folder.load(&text).unwrap()
    };
    let is_noted = |model: &Model| model.notes().iter().any(|note| note.contains("day of the week"));
    assert!(is_noted(&load("busy", "")));
    assert!(![load("calm", ""), load("fixed", ""), load("busy", "season = 'month'")].iter().any(is_noted));
    assert_close(optimum(&load("busy", "season = 'weekday'")), 10.0 + 3.0, 1e-9);
}
