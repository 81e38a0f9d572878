//! The stoch file: which numbers of the core are random, and how.

use super::core::{Core, Place};
use super::lines::Line;
use crate::error::{Error, Result, require};
use std::collections::HashMap;

pub type Changes = Vec<(Place, f64)>;

/// What a random number does to the one that stands in its place.
#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Replace,
    Add,
    Multiply,
}

impl Mode {
    fn of(line: &Line) -> Result<Self> {
        // The word `DISCRETE` may be left out.
        match line.section[1..].iter().find(|word| *word != "DISCRETE").map(String::as_str) {
            None | Some("REPLACE") => Ok(Self::Replace),
            Some("ADD") => Ok(Self::Add),
            Some("MULTIPLY") => Ok(Self::Multiply),
            Some(other) => Err(line.fault(format!("unknown mode `{other}`"))),
        }
    }

    pub fn apply(self, old: f64, given: f64) -> f64 {
        match self {
            Self::Replace => given,
            Self::Add => old + given,
            Self::Multiply => old * given,
        }
    }
}

/// Numbers that are random together, and independent of all others.
pub struct Block {
    pub name: String,
    pub stage: usize,
    pub mode: Mode,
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
    /// For each random number, the first block that has it.
    owners: HashMap<Place, usize>,
    has_random_constant: bool,
}

/// Whether a name that stands in the place of a column means the right-hand side.
fn names_the_side<'a>(core: &mut Core<'a>, line: &Line, name: &'a str) -> bool {
    if core.column_places.contains_key(name) {
        return false;
    }
    if name.to_uppercase().starts_with("RHS") || core.vectors.contains_key("RHS") {
        return name.to_uppercase().starts_with("RHS") || core.vectors["RHS"] == name;
    }
    // The core gives its right-hand side no name, so the first unknown one is taken for it, unless it is a slip.
    if core.columns.iter().any(|column| column.name.eq_ignore_ascii_case(name)) {
        return false;
    }
    core.vectors.insert("RHS".into(), name);
    if !name.eq_ignore_ascii_case("RIGHT") {
        core.note("side", line, format!("there is no column `{name}`, so it is taken for the right-hand side"));
    }
    true
}

/// The numbers that some fields give: `COLUMN ROW VALUE [ROW VALUE]`, or `KIND VECTOR COLUMN VALUE` for a bound.
fn changes<'a>(core: &mut Core<'a>, line: &Line, fields: &[&'a str]) -> Result<Changes> {
    let mut found = Vec::new();
    match *fields {
        [kind @ ("UP" | "LO" | "FX"), _, name, value] => {
            let (column, value) = (core.column(line, name)?, line.number(value)?);
            found.extend((kind != "UP").then_some((Place::Lower(column), value)));
            found.extend((kind != "LO").then_some((Place::Upper(column), value)));
        }
        [name, ref pairs @ ..] if [2, 4].contains(&pairs.len()) => {
            require!(core.vectors.get("RANGES") != Some(&name), "{}", line.fault("random ranges are not supported"));
            let is_side = names_the_side(core, line, name);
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
    let mode = Mode::of(line)?;
    let is_finite = |&(place, value): &(Place, f64)| mode.apply(core.value(place), value).is_finite();
    require!(found.iter().all(is_finite), "{}", line.fault("a random number must be finite"));
    Ok(found)
}

impl<'a> Stoch<'a> {
    pub fn read(core: &mut Core<'a>, lines: impl Iterator<Item = Line<'a>>) -> Result<Self> {
        let (mut stoch, mut blocks, mut scenarios, mut open) = (Self::default(), HashMap::new(), HashMap::new(), None);
        for line in lines {
            let line = &line;
            let mut outcome = |name: String, stage: usize, probability: f64| {
                let mode = Mode::of(line)?;
                let place = *blocks.entry(name.clone()).or_insert(stoch.blocks.len());
                stoch.blocks.extend((place == stoch.blocks.len()).then(|| Block {
                    name,
                    stage,
                    mode,
                    outcomes: Vec::new(),
                }));
                require!(stoch.blocks[place].mode == mode, "{}", line.fault("its earlier outcomes have another mode"));
                stoch.blocks[place].outcomes.push((probability, Vec::new()));
                Ok(Some(place))
            };
            let data = match (line.section(), &line.fields[..]) {
                ("STOCH" | "NAME", []) => continue,
                (section @ ("INDEP" | "BLOCKS" | "SCENARIOS"), []) => match line.section.get(1).map(String::as_str) {
                    None | Some("DISCRETE" | "REPLACE" | "ADD" | "MULTIPLY") => {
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
                    open = outcome(core.name(place), stage, line.number(probability)?)?;
                    entry
                }
                ("BLOCKS", ["BL", name, period, probability]) => {
                    open = outcome((*name).into(), core.period(line, period)?, line.number(probability)?)?;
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
            for (place, value) in changes(core, line, data)? {
                match (line.section(), open) {
                    ("SCENARIOS", _) => stoch.add_to_scenario(core, line, place, value)?,
                    (_, Some(block)) => stoch.add_to_block(core, line, block, (place, value))?,
                    _ => return Err(line.malformed()),
                }
            }
        }
        Ok(stoch)
    }

    /// The constant of the objective has no period until it is first drawn.
    fn date_constant(&mut self, core: &mut Core, place: Place, stage: usize) {
        if let Some(row) = core.objective.filter(|&row| place == Place::Side(row) && !self.has_random_constant) {
            (core.rows[row].stage, self.has_random_constant) = (stage, true);
        }
    }

    fn add_to_scenario(&mut self, core: &mut Core, line: &Line, place: Place, value: f64) -> Result<()> {
        self.date_constant(core, place, core.periods.len() - 1);
        let scenario = self.scenarios.last_mut().ok_or_else(|| line.malformed())?;
        if scenario.parent.is_some() && core.stage(place) < scenario.stage {
            return Err(misplaced(core, line, place, scenario.stage));
        }
        scenario.changes.push((place, Mode::of(line)?.apply(core.value(place), value)));
        Ok(())
    }

    fn add_to_block(&mut self, core: &mut Core, line: &Line, number: usize, change: (Place, f64)) -> Result<()> {
        let place = change.0;
        self.date_constant(core, place, self.blocks[number].stage);
        let first = &self.blocks[*self.owners.entry(place).or_insert(number)];
        if self.owners[&place] != number && (first.mode == Mode::Replace || first.mode != self.blocks[number].mode) {
            let cause = format!(
                "`{}` is random in `{}` already; two blocks may only both add, or both multiply",
                core.name(place),
                first.name
            );
            return Err(line.fault(cause));
        }
        let (block, own) = (&mut self.blocks[number], core.stage(place));
        if block.stage < own && block.outcomes.len() == 1 && block.outcomes[0].1.is_empty() {
            let (name, own_period, given) = (core.name(place), core.periods[own], core.periods[block.stage]);
            core.note(
                "period",
                line,
                format!("`{name}` is drawn in period `{own_period}`, to which it belongs, and not in `{given}`"),
            );
            block.stage = own;
        }
        if block.stage != own {
            return Err(misplaced(core, line, place, block.stage));
        }
        block.outcomes.last_mut().into_iter().for_each(|outcome| outcome.1.push(change));
        Ok(())
    }
}

fn misplaced(core: &Core, line: &Line, place: Place, stage: usize) -> Error {
    let (own, given) = (core.periods[core.stage(place)], core.periods[stage]);
    line.fault(format!("`{}` belongs to period `{own}`, so it cannot be drawn with period `{given}`", core.name(place)))
}
