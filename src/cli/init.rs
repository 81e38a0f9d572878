//! `riskbound init`

use super::failure::{Failure, Outcome};
use std::io::Write;
use std::path::Path;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Example {
    /// Ordering before demand is known; 4 stages
    Inventory,
    /// Rebalancing two assets at a fee; 3 stages
    Portfolio,
    /// Four reservoirs and thermal plants; 120 months
    Hydro,
    /// Quadratic costs and a convex constraint; 4 stages
    Tracking,
    /// One reservoir with periodic autoregressive inflows; 36 months
    Autoregressive,
    /// A factory's battery, with a charge on the day's peak; 24 hours
    Battery,
    /// A battery that trades, with two months of prices for a backtest; 36 hours
    Arbitrage,
    /// Gas storage whose rates depend on its level, at prices with memory; 12 months
    GasStorage,
    /// Two products at two sites, with lead times; 12 weeks
    SupplyChain,
    /// Six units with start-up costs, a battery and wind; 24 hours
    UnitCommitment,
    /// Four weeks and eleven months, with outages, a head curve and the cuts of a longer model
    Planner,
    /// The tail of a fund's final wealth; 10 years
    Pension,
}

macro_rules! embed {
    ($folder:literal: $($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../examples/models/", $folder, "/", $name)))),*]
    };
}

pub fn run(example: Example, folder: &Path, out: &mut impl Write) -> Outcome {
    let files: &[(&str, &str)] = match example {
        Example::Inventory => embed!("inventory": "inventory.toml"),
        Example::Portfolio => embed!("portfolio": "portfolio.toml"),
        Example::Hydro => embed!("hydro": "hydro.toml", "regions.csv", "plants.csv", "lines.csv", "months.csv"),
        Example::Battery => embed!("battery": "battery.toml", "hours.csv"),
        Example::Arbitrage => embed!("arbitrage": "arbitrage.toml", "prices.csv"),
        Example::GasStorage => embed!("gas-storage": "gas-storage.toml", "prices.csv"),
        Example::SupplyChain => embed!("supply-chain": "supply-chain.toml", "products.csv", "routes.csv", "sales.csv"),
        Example::UnitCommitment => embed!("unit-commitment": "unit-commitment.toml", "units.csv", "hours.csv"),
        Example::Planner => embed!("planner": "planner.toml", "long.toml", "inflows.csv", "outages.csv", "head.csv"),
        Example::Pension => embed!("pension": "pension.toml"),
        Example::Tracking => embed!("tracking": "tracking.toml"),
        Example::Autoregressive => embed!("autoregressive": "autoregressive.toml", "seasons.csv"),
    };
    for (name, text) in files {
        let path = folder.join(name);
        if path.exists() && std::fs::read(&path).ok().as_deref() != Some(text.as_bytes()) {
            return Err(Failure::input(format!(
                "{}: a different file is already there; choose another folder",
                path.display()
            )));
        }
    }
    std::fs::create_dir_all(folder).map_err(|error| Failure::unwritable(folder, &error))?;
    for (name, text) in files {
        std::fs::write(folder.join(name), text).map_err(|error| Failure::unwritable(&folder.join(name), &error))?;
    }
    let names: Vec<&str> = files.iter().map(|file| file.0).collect();
    Ok(writeln!(out, "Wrote {}. Next:\n  riskbound solve {}", names.join(", "), folder.join(names[0]).display())?)
}
