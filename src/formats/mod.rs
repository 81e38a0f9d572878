//! Text to models and back, and the policy file.

pub mod actuals;
mod coefficients;
pub mod cut_list;
pub mod cuts;
mod edges;
mod given_cuts;
#[cfg(feature = "cluster")]
mod hosts;

pub mod io;
pub mod msp;
pub mod policy;
mod scenarios;
#[cfg(feature = "cli")]
mod situations;
pub mod smps;
pub mod sof;
mod staged;
pub mod tidy;
pub mod toml;
mod wide;

pub use wide::WideLayout;

use crate::error::{Result, refuse, require};
use crate::model::Model;
use crate::model::overrides::{InitialStates, Override};
use io::{json, table, text};
use std::path::{Path, PathBuf};

/// How to read a model file.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct LoadOptions {
    pub(crate) relax: bool,
    samples: Option<usize>,
    lattice: Option<PathBuf>,
    core: Option<PathBuf>,
    time: Option<PathBuf>,
    tables: Vec<(String, String)>,
    set: Vec<Override>,
    pub(crate) present: Option<toml::Present>,
    pub(crate) rule: Option<RuleText>,
}

/// A rule file: its name, its text, and the folder of its tables.
#[derive(Clone, Debug)]
pub struct RuleText {
    pub name: String,
    pub text: String,
    pub folder: PathBuf,
}

impl LoadOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes integer variables continuous.
    pub fn relax(self, relax: bool) -> Self {
        Self { relax, ..self }
    }

    /// Gives each stage at most this many outcomes. Every law is sampled that often, whatever the model says, and so are the
    /// listed outcomes of a stage that has more.
    pub fn samples(self, count: usize) -> Self {
        Self { samples: Some(count), ..self }
    }

    /// Replaces a parameter, one of its elements, or an initial state: `capacity`, `capacity[Lake]` or `stock`. A column of a set's
    /// table is `plant.cost` or `plant.cost[Coal]`, and the value of a list at stage 3 is `price[3]`.
    pub fn set(mut self, name: impl Into<String>, value: f64) -> Self {
        self.set.push((name.into(), value));
        self
    }

    /// Gives the contents of a table, as CSV with a decimal point. The model names it in place of a file.
    pub fn table(mut self, name: impl Into<String>, csv: impl Into<String>) -> Self {
        self.tables.push((name.into(), csv.into()));
        self
    }

    /// The lattice of an MSPFormat problem, if it is not the one beside the problem file.
    pub fn lattice(self, path: impl Into<PathBuf>) -> Self {
        Self { lattice: Some(path.into()), ..self }
    }

    /// The core file of an SMPS problem, if the folder does not tell which it is.
    pub fn core(self, path: impl Into<PathBuf>) -> Self {
        Self { core: Some(path.into()), ..self }
    }

    /// The time file of an SMPS problem, if the folder does not tell which it is.
    pub fn time(self, path: impl Into<PathBuf>) -> Self {
        Self { time: Some(path.into()), ..self }
    }
}

impl Model {
    /// Reads a model file in TOML, StochOptFormat, MSPFormat or SMPS, plain or gzipped.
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
        let (mut files, folder) = (vec![path.to_owned()], path.parent().unwrap_or(Path::new("")));
        let root = file
            .text
            .trim_start()
            .starts_with('{')
            .then(|| json::parse(&file.text))
            .transpose()
            .map_err(|error| error.at(&source))?;
        let has = |key: &str| root.as_ref().is_some_and(|root| root.get(key).is_some());
        let is_msp = has("variables") && !has("objective") && !has("nodes") && !has("root");
        require!(
            is_msp || options.lattice.is_none(),
            "{source}: a lattice goes with an MSPFormat problem, and this is not one"
        );
        let named = [options.core.as_deref(), options.time.as_deref()];
        require!(
            smps::is_smps(path) || named == [None; 2],
            "{source}: a core or a time file goes with the stoch file of an SMPS problem, and this is not one"
        );
        let problem = match &root {
            None if smps::is_smps(path) => {
                let (three, notes) = smps::find_files(path, &file.text, named)?;
                let texts = three
                    .iter()
                    .map(|path| Ok((path.display().to_string(), text::read(path)?.text)))
                    .collect::<Result<Vec<_>>>()?;
                let mut problem =
                    smps::read([0, 1, 2].map(|k| (texts[k].0.as_str(), texts[k].1.as_str())), options.samples)?;
                problem.notes.splice(..0, notes);
                files.extend(three.into_iter().filter(|own| own != path));
                Ok(problem)
            }
            None => return options.with_tables(&source, folder, files, |origin| toml::read(&file, origin)),
            Some(root) if has("nodes") || has("root") => {
                sof::read(root).map(|problem| crate::problem::Problem { checksum: Some(file.checksum()), ..problem })
            }
            Some(root) if is_msp => {
                files.push(options.lattice.clone().map_or_else(|| msp::lattice_beside(path), Ok)?);
                let name = files[1].display().to_string();
                msp::read(root, &json::parse(&text::read(&files[1])?.text).map_err(|error| error.at(&name))?, &name)
            }
            Some(_) => refuse!(
                "{source}: this JSON has neither StochOptFormat's `nodes` nor the `variables` of an MSPFormat problem"
            ),
        };
        let mut problem = problem.map_err(|error| error.at(&source))?;
        options.samples.map_or(Ok(()), |count| problem.sample_lists(count)).map_err(|error| error.at(&source))?;
        require!(
            options.present.is_none() && options.rule.is_none(),
            "{source}: a rule file and a backtest need a model in TOML, or one from Python"
        );
        options.check_set()?;
        let initial = InitialStates { set: options.set.clone(), ..InitialStates::default() };
        initial.apply_to(&mut problem).map_err(|error| error.at(&source))?;
        problem.source = source;
        if options.relax {
            problem.relax();
        }
        Ok(Self::new(problem)?.read_from(files))
    }

    /// Reads the keys of a model file from JSON text. Its tables are those given in the options, or else files.
    ///
    /// ```
    /// use riskbound::{LoadOptions, Model};
    ///
    /// let text = r#"{ "stages": 2, "noise": { "table": "demand" }, "cost": { "stage": "3 * units" } }"#;
    /// let model = Model::from_json(text, &LoadOptions::new().table("demand", "units\n2\n6\n"))?;
    /// assert_eq!(model.stages(), 2);
    /// # Ok::<(), riskbound::Error>(())
    /// ```
    pub fn from_json(text: &str, options: &LoadOptions) -> Result<Self> {
        let root = json::parse(text)?;
        options.with_tables("", Path::new(""), Vec::new(), |origin| toml::read_json(&root, origin))
    }
}

impl LoadOptions {
    fn check_set(&self) -> Result<()> {
        for (name, value) in &self.set {
            require!(value.abs() < crate::limits::MAGNITUDE, "`{name}` must be set to a finite number, not {value}");
        }
        Ok(())
    }

    /// Lets a reader open tables, and records in its model which files those were.
    fn with_tables(
        &self,
        name: &str,
        folder: &Path,
        files: Vec<PathBuf>,
        read: impl FnOnce(toml::Origin) -> Result<Model>,
    ) -> Result<Model> {
        self.check_set()?;
        let files = std::sync::Mutex::new(files);
        let locate = |folder: &Path, name: &str| {
            let path = folder.join(name.replace('\\', "/"));
            files.lock().iter_mut().for_each(|files| files.push(path.clone()));
            path
        };
        let table =
            |folder: &Path, name: &str, sheet: Option<&str>| match self.tables.iter().find(|table| table.0 == name) {
                Some((_, csv)) => table::Table::from_program(csv, name),
                None => table::Table::read(&locate(folder, name), sheet),
            };
        let cuts = |name: &str| match self.tables.iter().find(|table| table.0 == name) {
            Some((_, csv)) => cut_list::CutList::of_table(&table::Table::from_program(csv, name)?),
            None => cut_list::CutList::open(&locate(folder, name)),
        };
        let parse = |rule: &RuleText| toml::parse_rule(&rule.text).map_err(|error| error.at(&rule.name));
        let (root, rule_folder) =
            (self.rule.as_ref().map(parse).transpose()?, self.rule.as_ref().map(|rule| &*rule.folder));
        let of_rule = |name: &str, sheet: Option<&str>| table(rule_folder.unwrap_or(folder), name, sheet);
        let rule = self.rule.as_ref().zip(root.as_ref());
        let model = read(toml::Origin {
            name,
            tables: &|name, sheet| table(folder, name, sheet),
            cuts: &cuts,
            relax: self.relax,
            samples: self.samples,
            set: &self.set,
            present: self.present.as_ref(),
            rule: rule.map(|(rule, root)| toml::RuleFile { name: &rule.name, root, tables: &of_rule }),
        })?;
        Ok(model.read_from(files.into_inner().unwrap_or_default()))
    }
}
