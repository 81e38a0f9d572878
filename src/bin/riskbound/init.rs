//! `riskbound init`

use crate::failure::{Failure, Outcome};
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
}

macro_rules! embed {
    ($folder:literal: $($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../../examples/models/", $folder, "/", $name)))),*]
    };
}

pub fn run(example: Example, folder: &Path, out: &mut impl Write) -> Outcome {
    let files: &[(&str, &str)] = match example {
        Example::Inventory => embed!("inventory": "inventory.toml"),
        Example::Portfolio => embed!("portfolio": "portfolio.toml"),
        Example::Hydro => embed!("hydro": "hydro.toml", "months.csv"),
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
    Ok(writeln!(out, "Wrote {}. Next:\n  riskbound solve {}", names.join(" and "), folder.join(names[0]).display())?)
}
