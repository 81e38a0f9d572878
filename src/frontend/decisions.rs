//! Decisions as JSON, and for whole tables of states.

use crate::error::{Result, figure, list};
use crate::formats::io::table::Table;
use crate::parallel;
use crate::simulation::{Decision, Situation};
use crate::trained::Policy;
use rayon::prelude::*;
use serde_json::{Map, Value, json};

/// What is said at a state that the training of a model with integers cannot reach.
pub const OUT_OF_REACH: &str = "with integers, the policy is made for the states that training can reach. At others, such as a fraction \
    of a stock that is always whole, it may decide poorly, and its values come from weaker cuts";

/// The object that `decide --json` prints.
pub fn to_json(decision: &Decision) -> Value {
    let object = |pairs: &[(String, f64)]| {
        pairs.iter().map(|(name, value)| (name.clone(), (*value).into())).collect::<Map<String, Value>>()
    };
    json!({
        "controls": object(&decision.controls),
        "value": decision.value,
        "marginal_values": object(&decision.marginal_values),
        "prices": object(&decision.prices),
        "using": decision.using.to_string(),
        "expressions": object(&decision.expressions),
        "next_state": object(&decision.next_state),
        "clipped": object(&decision.clipped),
        "out_of_reach": decision.out_of_reach,
    })
}

/// The rows of a table of states. One that has no decision keeps its place, and the others are decided all the same.
pub(crate) struct Decided {
    pub situations: Vec<Situation>,
    pub decisions: Vec<Result<Decision>>,
    pub notes: Vec<String>,
}

impl Decided {
    pub fn new(policy: &Policy, table: &Table, base: &Situation) -> Result<Self> {
        let (situations, mut notes) = policy.model().situations(table, base)?;
        let decisions: Vec<_> =
            parallel::in_some_pool(|| Ok(situations.par_iter().map(|situation| policy.decide(situation)).collect()))?;
        let clipped = (1..)
            .zip(&decisions)
            .filter_map(|(row, decision)| Some(format!("row {row}: {}", note_on_clipping(decision.as_ref().ok()?)?)));
        notes.extend(clipped);
        let outside = list(
            (1..)
                .zip(&decisions)
                .filter(|own| own.1.as_ref().is_ok_and(|own| own.out_of_reach))
                .map(|own| format!("row {}", own.0)),
        );
        notes.extend((!outside.is_empty()).then(|| format!("{outside}: {OUT_OF_REACH}")));
        Ok(Self { situations, decisions, notes })
    }
}

pub(crate) fn all_to_json(decisions: &[Result<Decision>]) -> Value {
    let each = |decision: &Result<Decision>| {
        decision.as_ref().map_or_else(|error| json!({ "error": error.to_string() }), to_json)
    };
    decisions.iter().map(each).collect()
}

/// What `decide --states --json` prints, with the notes, for a table that a program has written.
pub fn for_csv(policy: &Policy, csv: &str, base: &Situation) -> Result<Value> {
    let Decided { decisions, notes, .. } = Decided::new(policy, &Table::from_program(csv, "the states")?, base)?;
    Ok(json!({ "decisions": all_to_json(&decisions), "notes": notes }))
}

/// Says which states were moved onto their limits, if any were.
pub(crate) fn note_on_clipping(decision: &Decision) -> Option<String> {
    let moved = list(decision.clipped.iter().map(|(name, limit)| format!("`{name}` to {}", figure(*limit))));
    (!moved.is_empty()).then(|| format!("moved onto a limit: {moved}"))
}
