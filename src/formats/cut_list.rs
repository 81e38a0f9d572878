//! Reads cuts that were made for another model: from its policy, from our table of cuts, or from the JSON of SDDP.jl.

use super::io::table::Table;
use super::io::{POLICY_MAGIC, json, text};
use crate::error::{Error, Result, refuse, require};
use crate::problem::calendar::parse_iso;
use crate::trained::Policy;
use serde_json::Value;
use std::collections::BTreeMap;

pub struct ListedCut {
    /// The stage from whose start on it values the future.
    pub from_stage: usize,
    /// Whether it is in the money and the regime of the stage before that one.
    pub is_at_end: bool,
    pub regime: String,
    /// Empty for a joint cut.
    pub block: String,
    pub constant: f64,
    /// Each with the place of its state.
    pub slopes: Vec<(usize, f64)>,
}

#[derive(Default)]
pub struct CutList {
    pub states: Vec<String>,
    pub cuts: Vec<ListedCut>,
    /// When each stage begins on the local clock, as far as the file tells.
    pub begins: BTreeMap<usize, i64>,
    /// Only a policy tells these: its sense, and the discount after each stage.
    pub maximizes: Option<bool>,
    pub discounts: BTreeMap<usize, f64>,
}

impl CutList {
    pub fn open(path: &std::path::Path) -> Result<Self> {
        let name = path.display().to_string();
        Self::from_bytes(std::fs::read(path).map_err(|error| text::unreadable(error).at(&name))?, &name)
    }

    pub fn from_bytes(bytes: Vec<u8>, name: &str) -> Result<Self> {
        if bytes.starts_with(POLICY_MAGIC) {
            let policy = crate::parallel::in_some_pool(|| super::policy::read(&bytes));
            policy.and_then(|policy| Self::of_policy(&policy)).map_err(|error| error.at(name))
        } else if bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).trim_ascii_start().starts_with(b"[") {
            let nodes = text::decode(bytes).and_then(|file| json::parse(&file.text));
            nodes.and_then(|nodes| Self::of_sddp_jl(&nodes)).map_err(|error| error.at(name))
        } else {
            Self::of_table(&Table::from_bytes(bytes, name, None)?)
        }
    }

    fn of_policy(policy: &Policy) -> Result<Self> {
        let cuts =
            if policy.outer.blocks.is_some() { &policy.outer } else { crate::sddp::cuts_for_all_states(policy)? };
        let (model, table) = (policy.model(), super::cuts::to_csv(cuts, true)?);
        require!(
            model.problem.annotations.total_risk.is_none(),
            "under `total(..)` the future depends on the cost so far, so another model cannot end on it"
        );
        require!(table.lines().nth(1).is_some(), "it has no cuts");
        let dates = (1..=model.stages() + 1).filter_map(|stage| Some((stage, parse_iso(&model.date(stage)?).ok()?)));
        let last_steps =
            model.problem.steps.iter().enumerate().filter(|(step, _)| !model.problem.has_recourse_after(*step));
        Ok(Self {
            begins: dates.collect(),
            maximizes: Some(model.maximizes()),
            discounts: last_steps.map(|(_, step)| (step.stage, step.edges.discount)).collect(),
            ..Self::of_table(&Table::from_program(&table, "its cuts")?)?
        })
    }

    /// The labels stand before the column `constant`, and the states after it.
    pub fn of_table(table: &Table) -> Result<Self> {
        let place = |name: &str| table.header.iter().position(|header| header.eq_ignore_ascii_case(name));
        let Some(constant) = place("constant") else {
            refuse!("{}: a table of cuts needs a column `constant`, and the states after it", table.name)
        };
        let label = |name: &str| place(name).filter(|&column| column < constant);
        let (Some(stages), Some(at)) = (label("stage"), label("at")) else {
            refuse!("{}: a table of cuts needs the columns `stage` and `at` before `constant`", table.name)
        };
        let mut list = Self { states: table.header[constant + 1..].to_vec(), ..Self::default() };
        for row in 0..table.len() {
            let (stage, text) =
                (table.ordinal(row, stages)?, |name: &str| label(name).map_or("", |column| table.cell(row, column)));
            let is_at_end = match table.cell(row, at) {
                word @ ("start" | "end") => word == "end",
                word => return Err(table.fault(row, at, format!("expected `start` or `end`, but found `{word}`"))),
            };
            list.begins.extend(parse_iso(text("date")).map(|begin| (stage, begin)));
            let slopes = (0..list.states.len()).map(|state| Ok((state, table.number(row, constant + 1 + state)?)));
            list.cuts.push(ListedCut {
                from_stage: stage.saturating_add(usize::from(is_at_end)),
                is_at_end,
                regime: text("regime").into(),
                block: text("block").into(),
                constant: table.number(row, constant)?,
                slopes: slopes.collect::<Result<_>>()?,
            });
        }
        Ok(list)
    }

    /// A node is a stage, or a pair of a stage and a regime. A cut that comes with its state has its height there as its intercept.
    fn of_sddp_jl(nodes: &Value) -> Result<Self> {
        let (mut list, mut places) = (Self::default(), BTreeMap::new());
        for node in nodes.as_array().into_iter().flatten() {
            let name = node["node"].as_str().map_or_else(|| node["node"].to_string(), String::from);
            let inside = name.trim_matches(['(', ')']);
            let (stage, regime) = inside.split_once(',').unwrap_or((inside, ""));
            let Ok(stage) = stage.trim().parse::<u32>() else {
                refuse!("node `{name}` is neither a stage nor a pair of a stage and a regime")
            };
            require!(
                node["multi_cuts"].as_array().is_none_or(Vec::is_empty),
                "node `{name}` has multi-cuts; train it with single cuts"
            );
            for (number, cut) in (1..).zip(node["single_cuts"].as_array().into_iter().flatten()) {
                let lacks = |what: &str| Error::input(format!("cut {number} of node `{name}` has no valid `{what}`"));
                let (mut constant, mut slopes) =
                    (cut["intercept"].as_f64().ok_or_else(|| lacks("intercept"))?, Vec::new());
                for (state, slope) in cut["coefficients"].as_object().ok_or_else(|| lacks("coefficients"))? {
                    let slope = slope.as_f64().ok_or_else(|| lacks("coefficients"))?;
                    let level = if cut["state"].is_null() { Some(0.0) } else { cut["state"][state].as_f64() };
                    constant -= slope * level.ok_or_else(|| lacks("state"))?;
                    slopes.push((
                        *places
                            .entry(state)
                            .or_insert_with(|| (list.states.push(state.clone()), list.states.len() - 1).1),
                        slope,
                    ));
                }
                let (from_stage, regime) = (stage as usize + 1, regime.trim().into());
                list.cuts.push(ListedCut {
                    from_stage,
                    is_at_end: true,
                    regime,
                    block: String::new(),
                    constant,
                    slopes,
                });
            }
        }
        Ok(list)
    }
}
