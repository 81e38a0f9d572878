//! The stoch file: which numbers of the core are random, and how.

use super::core::{Core, Place};
use super::lines::Line;
use crate::error::{Result, require};
use std::collections::HashMap;

pub type Changes = Vec<(Place, f64)>;

/// Numbers that are random together, and independent of all others.
pub struct Block {
    pub name: String,
    pub stage: usize,
    /// Each outcome with its probability. A number that a later outcome does not name is as in the first.
    pub outcomes: Vec<(f64, Changes)>,
}

/// A path through the tree, which shares its parent's nodes before `stage`, and otherwise differs by its changes.
pub struct Scenario<'a> {
    pub name: &'a str,
    pub parent: Option<usize>,
    pub probability: f64,
    pub stage: usize,
    pub changes: Changes,
}

#[derive(Default)]
pub struct Stoch<'a> {
    pub blocks: Vec<Block>,
    pub scenarios: Vec<Scenario<'a>>,
}

/// The numbers that some fields give: `COLUMN ROW VALUE [ROW VALUE]`, or `KIND VECTOR COLUMN VALUE` for a bound.
fn changes(core: &Core, line: &Line, fields: &[&str]) -> Result<Changes> {
    let mut found = Vec::new();
    match *fields {
        [kind @ ("UP" | "LO" | "FX"), _, name, value] => {
            let (column, value) = (core.column(line, name)?, line.number(value)?);
            found.extend((kind != "UP").then_some((Place::Lower(column), value)));
            found.extend((kind != "LO").then_some((Place::Upper(column), value)));
        }
        [name, ref pairs @ ..] if [2, 4].contains(&pairs.len()) => {
            require!(core.vectors.get("RANGES") != Some(&name), "{}", line.fault("random ranges are not supported"));
            let is_side = !core.column_places.contains_key(name)
                && (name.to_uppercase().starts_with("RHS") || core.vectors.get("RHS").is_none_or(|own| *own == name));
            for pair in pairs.chunks(2) {
                let row = core.row(line, pair[0])?;
                found.push((
                    if is_side { Place::Side(row) } else { Place::Entry { row, column: core.column(line, name)? } },
                    line.number(pair[1])?,
                ));
            }
        }
        _ => return Err(line.malformed()),
    }
    for (place, value) in &mut found {
        match line.section.get(2).map(String::as_str) {
            None | Some("REPLACE") => {}
            Some("ADD") => *value += core.value(*place),
            Some("MULTIPLY") => *value *= core.value(*place),
            Some(other) => return Err(line.fault(format!("unknown mode `{other}`"))),
        }
        require!(value.is_finite(), "{}", line.fault("a random number must be finite"));
    }
    Ok(found)
}

impl<'a> Stoch<'a> {
    pub fn read(core: &Core, lines: &[Line<'a>]) -> Result<Self> {
        let (mut stoch, mut blocks, mut scenarios, mut open) = (Self::default(), HashMap::new(), HashMap::new(), None);
        for line in lines {
            let mut outcome = |name: String, stage: usize, probability: f64| {
                let place = *blocks.entry(name.clone()).or_insert(stoch.blocks.len());
                stoch.blocks.extend((place == stoch.blocks.len()).then(|| Block { name, stage, outcomes: Vec::new() }));
                stoch.blocks[place].outcomes.push((probability, Vec::new()));
                Some(place)
            };
            let data = match (line.section(), &line.fields[..]) {
                ("STOCH" | "NAME", []) => continue,
                (section @ ("INDEP" | "BLOCKS" | "SCENARIOS"), []) => match line.section.get(1).map(String::as_str) {
                    None | Some("DISCRETE") => {
                        open = None;
                        continue;
                    }
                    Some(law) => {
                        return Err(line.fault(format!(
                            "`{section} {law}` is not supported; list a sample of the law as `DISCRETE`"
                        )));
                    }
                },
                (section, []) => return Err(line.fault(format!("a section `{section}` is not supported"))),
                ("INDEP", [fields @ .., probability]) => {
                    let length = if matches!(fields.first(), Some(&("UP" | "LO" | "FX")))
                        && !core.column_places.contains_key(fields[0])
                    {
                        4
                    } else {
                        3
                    };
                    let (entry, period) = fields
                        .split_at_checked(length)
                        .filter(|parts| parts.1.len() < 2)
                        .ok_or_else(|| line.malformed())?;
                    let place = changes(core, line, entry)?[0].0;
                    let stage = period.first().map_or(Ok(core.stage(place)), |period| core.period(line, period))?;
                    open = outcome(core.name(place), stage, line.number(probability)?);
                    entry
                }
                ("BLOCKS", ["BL", name, period, probability]) => {
                    open = outcome((*name).into(), core.period(line, period)?, line.number(probability)?);
                    continue;
                }
                ("SCENARIOS", ["SC", name, parent, probability, period]) => {
                    let is_root = parent.trim_matches('\'').eq_ignore_ascii_case("ROOT");
                    let unknown = || line.fault(format!("there is no earlier scenario `{parent}`"));
                    let parent = (!is_root).then(|| scenarios.get(parent).copied().ok_or_else(unknown)).transpose()?;
                    require!(
                        scenarios.insert(*name, stoch.scenarios.len()).is_none(),
                        "{}",
                        line.fault(format!("scenario `{name}` comes twice"))
                    );
                    stoch.scenarios.push(Scenario {
                        name,
                        parent,
                        probability: line.number(probability)?,
                        stage: core.period(line, period)?,
                        changes: Vec::new(),
                    });
                    continue;
                }
                ("BLOCKS" | "SCENARIOS", fields) => fields,
                _ => return Err(line.malformed()),
            };
            let found = changes(core, line, data)?;
            let (stages, list) =
                match (line.section(), stoch.scenarios.last_mut(), open.map(|place| &mut stoch.blocks[place])) {
                    ("SCENARIOS", Some(scenario), _) => (
                        if scenario.parent.is_some() { scenario.stage } else { 0 }..=usize::MAX,
                        Some(&mut scenario.changes),
                    ),
                    ("INDEP" | "BLOCKS", _, Some(block)) => {
                        (block.stage..=block.stage, block.outcomes.last_mut().map(|outcome| &mut outcome.1))
                    }
                    _ => return Err(line.malformed()),
                };
            if let Some(&(place, _)) = found.iter().find(|change| !stages.contains(&core.stage(change.0))) {
                let (own, given) = (core.periods[core.stage(place)], core.periods[*stages.start()]);
                return Err(line.fault(format!(
                    "`{}` belongs to period `{own}`, so it cannot be drawn with period `{given}`",
                    core.name(place)
                )));
            }
            list.into_iter().for_each(|list| list.extend(&found));
        }
        Ok(stoch)
    }
}
