//! The Brazilian system, from the public data directory as MSPPy ships it.

use riskbound::{Expr, Model, ModelBuilder, Outcomes};
use std::error::Error;
use std::path::Path;

const REGIONS: usize = 4;
/// The regions, and one junction with no load.
const BUSES: usize = 5;
const MONTHS: usize = 12;
const STAGES: usize = 120;
const OUTCOMES: usize = 100;
const SPILL_COST: f64 = 0.001;

/// A table without its header and its first column. `NA` becomes NaN.
fn table(folder: &Path, name: &str, rows: usize, columns: usize) -> Result<Vec<Vec<f64>>, Box<dyn Error>> {
    let path = folder.join(format!("{name}.csv"));
    let fault = |cause: String| format!("{}: {cause}", path.display());
    let text = std::fs::read_to_string(&path).map_err(|error| fault(error.to_string()))?;
    let cell = |cell: &str| {
        if cell == "NA" {
            Ok(f64::NAN)
        } else {
            cell.trim().parse().map_err(|_| fault(format!("`{cell}` is not a number")))
        }
    };
    let lines = text.lines().skip(1).filter(|line| !line.trim().is_empty());
    let table: Vec<Vec<f64>> =
        lines.map(|line| line.split([',', ';']).skip(1).map(cell).collect()).collect::<Result<_, _>>()?;
    if table.len() < rows || table.iter().any(|row| row.len() != columns) {
        return Err(fault(format!("expected at least {rows} rows of {columns} numbers")).into());
    }
    Ok(table)
}

/// The state is the energy at hand: storage plus this month's inflow.
pub fn build(folder: &Path, seed: u64) -> Result<Model, Box<dyn Error>> {
    let (hydro, demand, deficit) = (
        table(folder, "hydro", 3 * REGIONS, 2)?,
        table(folder, "demand", MONTHS, REGIONS)?,
        table(folder, "deficit", 1, 2)?,
    );
    let (capacity, toll) = (table(folder, "exchange", BUSES, BUSES)?, table(folder, "exchange_cost", BUSES, BUSES)?);
    let mut model = ModelBuilder::new(STAGES);
    let mut supply = vec![Expr::from(0.0); BUSES];
    for (from, to) in (0..BUSES * BUSES).map(|k| (k / BUSES, k % BUSES)).filter(|&(from, to)| capacity[from][to] > 0.0)
    {
        let flow =
            model.control(format!("flow_{from}_{to}")).min(0.0).max(capacity[from][to]).cost(toll[from][to]).add();
        (supply[from], supply[to]) = (&supply[from] - flow, &supply[to] + flow);
    }
    model.title("Brazilian interconnected power system").constraint("junction", supply[REGIONS].clone().equals(0.0));
    for region in 0..REGIONS {
        let load = model.periodic_parameter(format!("demand_{region}"), demand.iter().map(|month| month[region]));
        let inflow = model.noise(format!("inflow_{region}"));
        let energy =
            model.state(format!("energy_{region}")).initial(hydro[region][1] + hydro[REGIONS + region][1]).add();
        let stored = model.control(format!("stored_{region}")).min(0.0).max(hydro[region][0]).add();
        let turbined = model.control(format!("hydro_{region}")).min(0.0).max(hydro[2 * REGIONS + region][0]).add();
        let spilled = model.control(format!("spill_{region}")).min(0.0).cost(SPILL_COST).add();
        let mut made = &supply[region] + turbined;
        for (k, plant) in table(folder, &format!("thermal_{region}"), 0, 3)?.iter().enumerate() {
            made = made
                + model
                    .control(format!("thermal_{region}[{}]", k + 1))
                    .min(plant[0])
                    .max(plant[1])
                    .cost(plant[2])
                    .add();
        }
        for (k, step) in deficit.iter().enumerate() {
            made = made
                + model
                    .control(format!("deficit_{region}[{}]", k + 1))
                    .min(0.0)
                    .max(step[1] * load)
                    .cost(step[0])
                    .add();
        }
        model.next(energy, stored + inflow);
        model.constraint(format!("water_{region}"), (stored + turbined + spilled).equals(energy));
        model.constraint(format!("load_{region}"), made.equals(load));
    }
    let history = (0..REGIONS)
        .map(|region| table(folder, &format!("hist_{region}"), 2, MONTHS))
        .collect::<Result<Vec<_>, _>>()?;
    let years = history.iter().map(Vec::len).min().unwrap_or(0);
    let complete: Vec<usize> =
        (0..years).filter(|&year| history.iter().all(|region| region[year].iter().all(|x| x.is_finite()))).collect();
    for month in 0..MONTHS {
        // The noise that follows a month's decision is the next month's inflow.
        let rows = complete
            .iter()
            .map(|&year| history.iter().map(|region| region[year][(month + 1) % MONTHS]).collect::<Vec<_>>());
        model.outcomes(Outcomes::fitted_log_normal(rows, OUTCOMES).seed(seed).in_season(month + 1, MONTHS));
    }
    Ok(model.build()?)
}
