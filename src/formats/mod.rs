//! Text to models and back, and the policy file.

mod edges;
#[cfg(feature = "cluster")]
mod hosts;
mod integers;
pub mod io;
pub mod msp;
pub mod policy;
mod scenarios;
pub mod sof;
mod tidy;
pub mod toml;

use crate::error::{Result, refuse, require};
use crate::model::Model;
use io::{json, table, text};
use std::path::{Path, PathBuf};

/// How to read a model file.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LoadOptions {
    pub(crate) relax: bool,
    lattice: Option<PathBuf>,
}

impl LoadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes integer variables continuous, where they would otherwise be refused.
    pub fn relax(self, relax: bool) -> Self {
        Self { relax, ..self }
    }

    /// The lattice of an MSPFormat problem, if it is not the one beside the problem file.
    pub fn lattice(self, path: impl Into<PathBuf>) -> Self {
        Self { lattice: Some(path.into()), ..self }
    }
}

impl Model {
    /// Reads a model file in TOML, StochOptFormat or MSPFormat, plain or gzipped.
    ///
    /// ```
    /// let model = riskbound::Model::load("examples/models/portfolio/portfolio.toml")?;
    /// assert!(model.maximizes());
    /// # Ok::<(), riskbound::Error>(())
    /// ```
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::load_with(path, &LoadOptions::new())
    }

    /// [`Self::load`], with options.
    pub fn load_with(path: impl AsRef<Path>, options: &LoadOptions) -> Result<Self> {
        let (path, source) = (path.as_ref(), path.as_ref().display().to_string());
        let file = text::read(path)?;
        let misplaced = || format!("{source}: a lattice goes with an MSPFormat problem, and this is not one");
        if !file.text.trim_start().starts_with('{') {
            require!(options.lattice.is_none(), "{}", misplaced());
            let folder = path.parent().unwrap_or(Path::new(""));
            return toml::read(&file, &source, &|name| table::Table::read(&folder.join(name.replace('\\', "/"))));
        }
        let root = json::parse(&file.text).map_err(|error| error.at(&source))?;
        let problem = if root.get("nodes").is_some() || root.get("root").is_some() {
            require!(options.lattice.is_none(), "{}", misplaced());
            sof::read(&root, options.relax)
                .map(|problem| crate::problem::Problem { checksum: Some(file.checksum()), ..problem })
        } else if root.get("variables").is_some() && root.get("objective").is_none() {
            let lattice_path = options.lattice.clone().map_or_else(|| msp::lattice_beside(path), Ok)?;
            let name = lattice_path.display().to_string();
            let lattice = json::parse(&text::read(&lattice_path)?.text).map_err(|error| error.at(&name))?;
            msp::read(&root, &lattice, &name, options.relax)
        } else {
            refuse!(
                "{source}: this JSON has neither StochOptFormat's `nodes` nor the `variables` of an MSPFormat problem"
            )
        };
        let mut problem = problem.map_err(|error| error.at(&source))?;
        problem.source = source;
        Self::new(problem)
    }

    /// What the reader had to assume or ignore. The user should see these.
    pub fn notes(&self) -> &[String] {
        &self.problem.notes
    }
}
