//! A file must keep its meaning when its sections come in another order, and its cuts in other coordinates.

use super::v2::{self, Contents, Kind, Variable};
use super::{convert, parse};
use crate::graph::{Coordinates, Lifting};
use crate::subproblem::OuterPolicy;
use crate::testing::assert_close;
use crate::{Model, ModelBuilder, Options, Outcomes};

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/version-1/{name}.policy", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Reverses the sections and each one's coordinates. In W, the first coordinate p then becomes p + 2q, where q is the
/// second, and in V it becomes 4p.
fn respell(contents: &mut Contents) {
    contents.header.sections.reverse();
    contents.bodies.reverse();
    for (section, body) in contents.header.sections.iter_mut().zip(&mut contents.bodies) {
        if section.kind == Kind::Feasibility || section.coordinates.len() < 2 {
            continue;
        }
        let (mut cuts, coordinates): (Vec<v2::Cut>, _) =
            (postcard::from_bytes(body).unwrap(), &mut section.coordinates);
        coordinates.reverse();
        if section.kind == Kind::CostToGo {
            for (variable, a) in coordinates[1].clone() {
                match coordinates[0].iter_mut().find(|term| term.0 == variable) {
                    Some(term) => term.1 += 2.0 * a,
                    None => coordinates[0].push((variable, 2.0 * a)),
                }
            }
        } else {
            coordinates[0].iter_mut().for_each(|term| term.1 *= 4.0);
        }
        for v2::Cut { slope, point, .. } in &mut cuts {
            slope.reverse();
            point.reverse();
            if section.kind == Kind::CostToGo {
                (slope[1], point[0]) = (slope[1] - 2.0 * slope[0], point[0] + 2.0 * point[1]);
            } else {
                (slope[0], point[0]) = (slope[0] / 4.0, 4.0 * point[0]);
            }
        }
        *body = postcard::to_stdvec(&cuts).unwrap().into();
    }
}

#[test]
fn cuts_are_attached_by_name_and_converted_to_the_solvers_coordinates() {
    for name in ["regimes", "lifted", "q-factor", "split"] {
        let bytes = fixture(name);
        let (plain, (problem, mut contents)) = (super::read(&bytes).unwrap().outer.cuts, parse(&bytes).unwrap());
        respell(&mut contents);
        let other = convert::restore(problem, contents, None).unwrap().outer.cuts;
        let pairs = plain.value_function.iter().zip(&other.value_function);
        for (a, b) in pairs.chain(plain.cost_to_go.iter().zip(&other.cost_to_go)) {
            assert_eq!(a.ids, b.ids);
            for index in 0..a.len() {
                let slopes = a.max_affine.slope(index).zip(b.max_affine.slope(index));
                let points = a.point(index).iter().copied().zip(b.point(index).iter().copied());
                slopes.chain(points).for_each(|(x, y)| assert_close(x, y, 1e-12));
            }
        }
    }
}

#[test]
fn cuts_in_a_variable_that_the_node_does_not_have_are_refused() {
    let bytes = fixture("regimes");
    let (problem, mut contents) = parse(&bytes).unwrap();
    contents.header.sections.last_mut().unwrap().coordinates[0][0].0 = Variable::State("bonds".into());
    assert!(convert::restore(problem, contents, None).err().unwrap().to_string().contains("do not belong"));
}

/// Returns that differ only in their late digits make an elimination round so badly that it finds extra coordinates.
#[test]
fn cuts_in_the_coordinates_of_version_1_are_read_whatever_its_elimination_found() {
    let mut unconverted = 0;
    for step in [1e-1, 1e-3, 1e-5, 1e-7, 1e-9] {
        let mut builder = ModelBuilder::new(3);
        let [store, stock] = ["store", "stock"].map(|name| builder.state(name).initial(1.0).add());
        let [buy, sell] = ["buy", "sell"].map(|name| builder.control(name).min(0.0).max(1.0).add());
        let growth = builder.noise("growth");
        builder.outcomes(Outcomes::new((0..5).map(|k| [1.0 + step * f64::from(k)])));
        builder.next(store, store + 7.0 * buy).next(stock, growth * (stock + 0.7 * sell) + 0.3 * buy - 0.9 * sell);
        builder.stage_cost(buy + sell).terminal_cost(-1.0 * store - 2.0 * stock);
        let problem = builder.build().unwrap().problem;
        let model = Model::compiled_with(problem, &Lifting::Auto, Coordinates::Eliminated).unwrap();
        let old = crate::solve(&model, &Options::new().iterations(8)).unwrap().into_policy();
        let mut bytes = Vec::new();
        super::write(&old, &mut bytes).unwrap();
        let new = super::read(&bytes).unwrap().outer;
        let value = |policy: &OuterPolicy| {
            policy.with_solver(crate::control::RunControl::unlimited(), |solver| {
                policy.solve_outer(policy.request(1, &[1.0, 1.0]), solver);
                solver.lp.bound()
            })
        };
        assert_close(value(&new), value(&old.outer), 1e-9);
        unconverted += usize::from(new.graph().nodes[1].post_decision == model.graph.nodes[1].post_decision);
    }
    assert!((1..5).contains(&unconverted), "{unconverted}");
}

#[test]
fn a_policy_that_is_read_for_one_stage_decides_alike_and_builds_no_other_lp() {
    let model = Model::load(format!("{}/tests/models/coverage/ten-stores.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let trained = crate::solve(&model, &Options::new().iterations(24).points(8)).unwrap().into_policy();
    let mut bytes = Vec::new();
    super::write(&trained, &mut bytes).unwrap();
    let (problem, contents) = parse(&bytes).unwrap();
    let policy = convert::restore(problem, contents, Some("3")).unwrap();
    let situation = (0..10).fold(crate::Situation::at_stage(3), |own, k| own.state(format!("store{k}"), 2.5));
    for situation in [situation.clone(), situation.using(crate::Using::Cuts)] {
        let (found, expected) = (policy.decide(&situation).unwrap(), trained.decide(&situation).unwrap());
        assert_eq!((found.controls, found.value), (expected.controls, expected.value));
    }
    assert_eq!(policy.outer.subproblems.built_steps(), 1);
}
