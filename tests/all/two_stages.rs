//! Two stages with many states or many outcomes, whose optimum is a sum of newsvendors'.

use crate::support::*;
use riskbound::Options;

const PRODUCTS: usize = 36;
const DAYS: usize = 9;

/// Stock is bought, and then each of its demands is met or missed. A row that never binds ties the products together.
fn newsvendors(late: &str) -> String {
    format!(
        "stages = 1\n[sets]\nproduct = {{ table = 'p.csv', key = 'name' }}\n[noise]\ndemand = {{ for = 'product', table = 'd.csv' }}
[controls]
buy = {{ for = 'product', min = 0, cost = 1 }}
late = {{ for = 'product', min = 0, {late}, observe = 'before' }}
[constraints]
served = {{ for = 'p in product', rule = 'buy[p] + late[p] >= demand[p]' }}
all = 'sum(late) <= 1e4'"
    )
}

#[test]
fn many_states_take_few_rounds_under_any_measure_and_with_dead_ends() {
    let mut dice = Dice::new(1);
    // The days are in the same order for every product, so the worst day of the sum is the worst of each.
    let demands: Vec<Vec<f64>> = (0..PRODUCTS)
        .map(|_| {
            (0..DAYS)
                .scan(0.0, |sum, _| {
                    *sum += f64::from(dice.whole(1, 9));
                    Some(*sum)
                })
                .collect()
        })
        .collect();
    let row = |day: usize| demands.iter().map(|own| own[day].to_string()).collect::<Vec<_>>().join(",");
    let names: Vec<String> = (1..=PRODUCTS).map(|product| format!("p{product}")).collect();
    let (header, folder) = (names.join(","), Folder::new());
    folder.write("p.csv", format!("name\n{}", names.join("\n")));
    folder.write("d.csv", [header].into_iter().chain((0..DAYS).map(row)).collect::<Vec<_>>().join("\n"));
    for (risk, worst_days, most) in [("mean", DAYS, 1e3), ("avar(0.3333333333333333)", 3, 1e3), ("mean", DAYS, 8.0)] {
        let least = |own: &Vec<f64>| {
            let missed =
                |stock: f64| own[DAYS - worst_days..].iter().map(|demand| (demand - stock).max(0.0)).sum::<f64>();
            let stocks = own.iter().map(|stock| stock.max(own[DAYS - 1] - most));
            stocks.map(|stock| stock + 2.0 * missed(stock) / worst_days as f64).fold(f64::INFINITY, f64::min)
        };
        let text = newsvendors(&format!("max = {most}, cost = 2"));
        let model = folder.load(&text).unwrap().with_risk_text(risk).unwrap();
        let [one, two] = [1, 2].map(|threads| {
            riskbound::solve(&model, &Options::new().gap_percent(0.01).iterations(400).threads(threads)).unwrap()
        });
        let (verdict, optimum) = (one.verdict(), demands.iter().map(least).sum::<f64>());
        let (lower, upper) = (verdict.lower_bound.unwrap(), verdict.upper_bound.unwrap());
        assert!(lower <= optimum + 1e-8 && optimum <= upper + 1e-8 && upper <= 1.0001 * lower, "{verdict} {optimum}");
        assert_eq!(two.verdict().upper_bound, Some(upper));
        assert!(!one.policy().has_blocks());
    }
}

#[test]
fn thousands_of_outcomes_share_one_node() {
    let noise: String = (1..=13).map(|k| format!("d{k} = {{ values = [2, 4], probability = [0.5, 0.5] }}\n")).collect();
    let needs: String = (1..=13).map(|k| format!("need{k} = 'give[{k}] + late[{k}] = d{k}'\n")).collect();
    let model = model(&format!(
        "stages = 1\n[noise]\n{noise}[controls]\nbuy = {{ min = 0, cost = 1 }}
give = {{ size = 13, min = 0, observe = 'before' }}\nlate = {{ size = 13, min = 0, cost = 3, observe = 'before' }}
[constraints]\npool = 'sum(give) <= buy'\n{needs}"
    ));
    let ways = |high: i32| (0..high).map(|k| f64::from(13 - k) / f64::from(k + 1)).product::<f64>();
    let cost = |stock: i32| {
        let missed = (0..=13).map(|high| ways(high) / 8192.0 * f64::from((26 + 2 * high - stock).max(0)));
        f64::from(stock) + 3.0 * missed.sum::<f64>()
    };
    assert_optimum(&model, (26..=52).map(cost).fold(f64::INFINITY, f64::min), 1e-9);
    let inspection = model.inspect().to_string();
    assert!(inspection.lines().any(|line| line.split_whitespace().take(2).eq(["nodes", "2,"])), "{inspection}");
}
