//! The model file: TOML, with tables beside it. `docs/model-file.md` specifies it.
//!
//! Sets are expanded here, so the builder and the solver see only single states, controls and constraints.

mod changes;
mod conditions;
mod curves;
mod evaluate;
mod frame;
mod future;
mod laws;
mod listing;
mod loops;
mod noise;
mod noise_keys;
mod observations;
mod parameters;
mod paths;
mod ranges;
mod reader;
mod recipes;
mod rule;
mod set;
mod sets;
mod stage_data;
mod syntax;
mod timeline;
mod tree;
mod uneven;
mod variables;
mod weekdays;

pub use changes::Present;
pub use rule::{RULE_PREFIX, RuleFile, parse_rule};

use crate::error::{Error, Result, require};
use crate::formats::io::text::TextFile;
use crate::model::overrides::Override;
use crate::model::{Model, ModelBuilder};
use reader::{CutFiles, Declared, Reader, Tables};
use tree::Entry;

const KEYS: [&str; 20] = [
    "format",
    "title",
    "stages",
    "sense",
    "discount",
    "risk",
    "observe",
    "cycle_to",
    "initial_probability",
    "calendar",
    "sets",
    "regimes",
    "parameters",
    "noise",
    "curves",
    "expressions",
    "states",
    "controls",
    "constraints",
    "cost",
];
/// The stack of the thread that reads. Nested sums, recipes and declarations each have a limit, and this holds them all.
const STACK_BYTES: usize = 64 << 20;

/// Where a model comes from.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub name: &'a str,
    pub tables: Tables<'a>,
    pub cuts: CutFiles<'a>,
    pub relax: bool,
    pub samples: Option<usize>,
    pub set: &'a [Override],
    pub present: Option<&'a Present>,
    pub rule: Option<RuleFile<'a>>,
}

pub fn read(file: &TextFile, origin: Origin) -> Result<Model> {
    // Word processors and web pages leave no-break spaces, which TOML allows in strings only.
    let root = tree::parse(&file.text).or_else(|_| tree::parse(&file.text.replace('\u{a0}', " ")));
    let doubt = if file.guessed { " (not Unicode, so save it as UTF-8)" } else { "" };
    let root = root.map_err(|error| error.at(format!("{}{doubt}", origin.name)))?;
    let note = file.guessed.then(|| format!("{} is not Unicode, and was read as Windows-1252", origin.name));
    build(&root, origin, false, note)
}

/// Reads the same keys from JSON.
pub fn read_json(value: &serde_json::Value, origin: Origin) -> Result<Model> {
    build(&tree::from_json("", "", value).map_err(|error| error.at(origin.name))?, origin, true, None)
}

/// `straightened` names a curve that is to be read as a straight line.
fn assemble(
    root: &Entry,
    origin: Origin,
    is_program: bool,
    note: Option<String>,
    straightened: Option<&str>,
) -> Result<Model> {
    let described = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || {
            let mut reader = describe(root, origin, is_program, straightened).map_err(|error| error.at(origin.name))?;
            origin.rule.map_or(Ok(()), |rule| reader.rule(rule).map_err(|error| error.at(rule.name)))?;
            reader.builder.spec.initial_states = reader.changes.rest();
            Ok::<_, Error>(reader.builder)
        });
        let thread = thread.map_err(|error| Error::input(format!("cannot start a thread: {error}")))?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    let mut builder = described?;
    builder.spec.notes.extend(note);
    (builder.spec.source, builder.spec.relax, builder.spec.samples) =
        (origin.name.into(), origin.relax, origin.samples);
    builder.finish()
}

fn build(root: &Entry, origin: Origin, is_program: bool, note: Option<String>) -> Result<Model> {
    let model = assemble(root, origin, is_program, note, None).map_err(|error| {
        curves::blame(error, root, |curve| assemble(root, origin, is_program, None, Some(curve)).err())
    })?;
    let Some(entry) = root.get("risk") else { return Ok(model) };
    let texts = entry.items().iter().map(Entry::text).collect::<Result<Vec<_>>>();
    texts
        .and_then(|texts| model.with_risk_text(&texts.join(";")).map_err(|error| entry.locate(error)))
        .map_err(|error| error.at(origin.name))
}

fn describe<'a>(
    root: &'a Entry,
    origin: Origin<'a>,
    is_program: bool,
    straightened: Option<&'a str>,
) -> Result<Reader<'a>> {
    if let Some(format) = root.get("format") {
        require!(
            format.count()? == 1,
            "this release reads version 1 of the model format, and the file has version {}",
            format.count()?
        );
    }
    root.allow(&KEYS)?;
    let mut reader = Reader::new(root.need("stages")?.count()?, origin.tables, origin.cuts);
    (reader.is_program, reader.curves.straightened) = (is_program, straightened);
    crate::model::stage_count(reader.builder.spec.stages())?;
    reader.changes = changes::Changes::new(origin.set, origin.present);
    settings(&mut reader.builder, root)?;
    if let Some((calendar, present)) = reader.builder.spec.annotations.calendar.as_mut().zip(origin.present) {
        *calendar = calendar.moved_on(present.stages_passed)?;
    }
    let sections =
        ["sets", "parameters", "noise", "expressions", "states", "controls", "constraints", "cost", "curves"];
    sections.iter().filter_map(|key| root.get(key)).for_each(|section| reader.survey(section));
    let of_rule = |key: &str| origin.rule.and_then(|rule| rule.root.get(key));
    ["parameters", "expressions", "rule"].into_iter().filter_map(of_rule).for_each(|section| reader.survey(section));
    reader.wanted = reader.mentioned.iter().filter(|name| *name != "inf").cloned().collect();
    let regime_parameters = root.get("regimes").map_or(Ok(&[][..]), |regimes| regimes.section("parameters"))?;
    for section in sections[..6]
        .iter()
        .map(|key| root.section(key))
        .chain([Ok(regime_parameters)])
        .chain(["parameters", "expressions"].into_iter().filter_map(of_rule).map(Entry::entries))
    {
        section?.iter().for_each(|entry| _ = reader.wanted.remove(&entry.key));
    }

    reader.set_names = root.section("sets")?.iter().map(|entry| (entry.key.clone(), Declared::Unread(entry))).collect();
    reader.curves.declare(root.section("curves")?)?;
    root.get("regimes").map_or(Ok(()), |section| reader.read_regimes(section))?;
    root.get("parameters").map_or(Ok(()), |section| reader.parameters(section))?;
    root.section("sets")?.iter().try_for_each(|entry| reader.set(0, &entry.key).map(drop))?;
    for entry in root.section("parameters")? {
        if reader.names.contains_key(&entry.key) {
            reader.complete(&entry.key, false)?;
        }
    }
    root.section("expressions")?.iter().try_for_each(|entry| reader.announce(entry))?;
    root.get("noise").map_or(Ok(()), |section| reader.noise(section))?;
    reader.variables(root)?;
    root.get("cost").map_or(Ok(()), |section| reader.costs(section))?;
    root.section("expressions")?.iter().try_for_each(|entry| reader.complete(&entry.key, true))?;
    root.section("curves")?.iter().try_for_each(|entry| reader.curves_named(0, &entry.key).map(drop))?;
    reader.note_unmatched_cells();
    reader.note_unused_columns();
    Ok(reader)
}

fn settings(builder: &mut ModelBuilder, root: &Entry) -> Result<()> {
    for entry in root.entries()? {
        match entry.key.as_str() {
            "title" => builder.title(entry.text()?),
            "sense" if entry.choice(&["min", "max", "minimize", "maximize", "minimise", "maximise"])? % 2 == 1 => {
                builder.maximize()
            }
            "observe" if entry.choice(&["after", "before"])? == 1 => builder.observe_noise_first(),
            "discount" if entry.is_table() => {
                entry.allow(&["rate", "per"])?;
                builder.spec.line = entry.line;
                builder.discount_rate(entry.need("rate")?.number()?, entry.need("per")?.text()?)
            }
            "discount" => builder.discount(entry.number()?),
            "cycle_to" => builder.cycle_to(entry.count()?),
            "initial_probability" => builder.initial_probabilities(entry.numbers()?),
            "calendar" => {
                builder.spec.annotations.calendar = Some(stage_data::calendar(entry, builder.spec.stages())?);
                continue;
            }
            _ => continue,
        };
    }
    Ok(())
}
