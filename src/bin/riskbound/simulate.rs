//! `riskbound simulate`

use crate::arguments::{self, Simulate};
use crate::failure::{Failure, Outcome, keep_apart};
use riskbound::{AtomicFile, Model, Paths, Policy, Report, SimulatedPath, Totals, figure};
use serde_json::{Map, Value, json};
use std::io::Write;
use std::path::{Path, PathBuf};

const DEFAULT_PATHS: usize = 1000;
const LEVELS: [f64; 7] = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99];

/// A file that is opened before the work, so that a bad path shows early, and replaced only when it is whole.
pub struct Output(PathBuf, AtomicFile);

impl Output {
    pub fn open(path: &Path) -> Outcome<Self> {
        Ok(Self(path.into(), AtomicFile::create(path)?))
    }

    pub fn finish(mut self, text: &str) -> Outcome {
        self.1.write_all(text.as_bytes()).map_err(|error| Failure::unwritable(&self.0, &error))?;
        Ok(self.1.commit()?)
    }
}

/// A report, and the path that it goes to.
pub struct Page(PathBuf, Report);

impl Page {
    pub fn prepare(page: &arguments::Page, model: &Model, tail: f64) -> Outcome<Option<Self>> {
        let Some(path) = &page.report else { return Ok(None) };
        Output::open(path)?;
        Ok(Some(Self(path.clone(), Report::new(model, tail)?.chart_controls(&page.chart)?)))
    }

    pub fn add(&mut self, path: &SimulatedPath) -> Outcome {
        self.1.add(path);
        Ok(())
    }

    pub fn finish(self, policy: &Policy) -> Outcome {
        Output::open(&self.0)?.finish(&self.1.to_html(policy))
    }
}

pub fn on_threads<T: Send>(threads: Option<usize>, work: impl FnOnce() -> T + Send) -> Outcome<T> {
    if threads.is_some_and(|threads| !(1..=4096).contains(&threads)) {
        return Err(Failure::input("the number of threads must be from 1 to 4096"));
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    Ok(pool.map_err(|error| Failure::input(format!("cannot start the threads: {error}")))?.install(work))
}

fn paths(arguments: &Simulate, model: &Model) -> Outcome<(Paths, &'static str)> {
    let (count, validation) = (arguments.paths.unwrap_or(DEFAULT_PATHS), model.validation_scenarios());
    Ok(match &arguments.scenarios {
        Some(file) => (Paths::given(model.read_scenarios(file)?), "given scenarios"),
        None if arguments.fresh => (Paths::fresh(count), "paths drawn afresh from the laws"),
        None if arguments.paths.is_none() && !validation.is_empty() => {
            (Paths::given(validation), "validation scenarios")
        }
        None => (Paths::sampled(count), "sampled paths"),
    })
}

pub fn run(arguments: &Simulate, out: &mut impl Write) -> Outcome {
    let to_stdout = arguments.out.as_deref() == Some(Path::new("-"));
    let csv_path = arguments.out.as_ref().filter(|_| !to_stdout);
    let inputs: Vec<&PathBuf> = arguments.scenarios.iter().chain([&arguments.policy]).collect();
    keep_apart(&inputs, &[csv_path, arguments.result.as_ref(), arguments.page.report.as_ref()])?;
    let policy = Policy::load(&arguments.policy)?;
    let (paths, source) = paths(arguments, policy.model())?;
    let mut totals = Totals::new(policy.model(), arguments.tail)?;
    let mut page = Page::prepare(&arguments.page, policy.model(), arguments.tail)?;
    let mut csv = csv_path.map(|path| Output::open(path)).transpose()?;
    if let Some(path) = &arguments.result {
        Output::open(path)?.finish(&policy.validation_result()?)?;
    }
    let mut rows = SimulatedPath::CSV_HEADER.as_bytes().to_vec();
    let visit = |path: SimulatedPath| -> Outcome {
        totals.add(path.total);
        if arguments.out.is_some() {
            path.write_csv(&mut rows)?;
            match &mut csv {
                Some(Output(name, file)) => file.write_all(&rows).map_err(|error| Failure::unwritable(name, &error))?,
                None => std::io::stdout().write_all(&rows)?,
            }
            rows.clear();
        }
        page.as_mut().map_or(Ok(()), |page| page.add(&path))
    };
    on_threads(arguments.threads, || policy.simulate(&paths.seed(arguments.seed), visit))??;
    csv.map_or(Ok(()), |csv| csv.finish(""))?;
    page.map_or(Ok(()), |page| page.finish(&policy))?;
    let text = if arguments.json { format!("{:#}", to_json(&totals)) } else { summary(&policy, &totals, source) };
    if to_stdout {
        crate::remark(text);
        return Ok(());
    }
    Ok(writeln!(out, "{text}")?)
}

pub fn to_json(totals: &Totals) -> Value {
    let quantiles: Map<String, Value> =
        LEVELS.iter().map(|level| (level.to_string(), totals.quantile(*level).into())).collect();
    json!({
        "paths": totals.count(),
        "mean": totals.mean(),
        "standard_error": totals.standard_error(),
        "min": totals.quantile(0.0),
        "max": totals.quantile(1.0),
        "quantiles": quantiles,
        "tail_probability": totals.tail_probability(),
        "tail_mean": totals.tail_mean(),
    })
}

fn summary(policy: &Policy, totals: &Totals, source: &str) -> String {
    let what = if policy.model().maximizes() { "reward" } else { "cost" };
    let error =
        totals.standard_error().map(|error| format!("  (standard error {})", figure(error))).unwrap_or_default();
    let mut lines = vec![
        format!("Total {what} over {} {source}\n", totals.count()),
        format!("  mean           {}{error}", figure(totals.mean())),
    ];
    lines.extend(
        LEVELS
            .iter()
            .map(|level| format!("  {:>2}% quantile   {}", figure(100.0 * level), figure(totals.quantile(*level)))),
    );
    lines.push(format!(
        "  tail mean      {}  (the worst {}%)",
        figure(totals.tail_mean()),
        figure(100.0 * totals.tail_probability())
    ));
    if !policy.model().is_risk_neutral() {
        lines.push(format!(
            "\nThe mean is not a bound on the risk-adjusted optimum, which weighs bad outcomes more.\n{}",
            policy.verdict()
        ));
    }
    lines.join("\n")
}
