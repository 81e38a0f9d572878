//! The results of studies as JSON.

use super::simulations;
use crate::error::Result;
use crate::model::Model;
use crate::study::{Against, Backtest, Difference, Evaluation, Ledger, Measured, Sample, VariantRow, Variants};
use serde_json::{Map, Value, json};

/// The model under the risk measures of another.
pub fn with_risks_of(model: &Model, other: &Model) -> Result<Model> {
    model.clone().with_risks_of(other)
}

fn sense(model: &Model) -> &'static str {
    if model.maximizes() { "max" } else { "min" }
}

fn difference(own: Difference) -> Value {
    json!({ "mean": own.mean, "standard_error": own.standard_error, "significant": own.is_clear })
}

/// What `simulate --json` has, and then some more keys.
fn sample_with(sample: &Sample, more: Value) -> Value {
    let mut object = simulations::to_json(&sample.totals);
    object["standard_error"] = json!(sample.standard_error());
    more.as_object().into_iter().flatten().for_each(|(key, value)| object[key] = value.clone());
    object
}

/// The object that `evaluate --json` prints.
pub fn evaluation(own: &Evaluation) -> Value {
    let against = |own: &Against| {
        let more = json!({
            "difference": difference(own.difference),
            "tail_difference": difference(own.tail_difference),
            "optimum_bound": own.optimum,
            "gap": own.gap,
            "gap_percent": own.gap_percent,
        });
        sample_with(&own.sample, more)
    };
    let more = json!({
        "strategy": own.strategy.name(),
        "sense": sense(&own.model),
        "risk": own.model.risk_text(),
        "exact": own.sample.is_exact,
        "lower_bound": own.bound.filter(|_| own.model.maximizes()),
        "upper_bound": own.bound.filter(|_| !own.model.maximizes()),
        "method": own.method,
        "confidence": own.confidence,
        "note": own.note,
        "against": own.against.as_ref().map(against),
        "interrupted": own.is_interrupted,
    });
    sample_with(&own.sample, more)
}

/// The object that `compare --json` prints.
pub fn variants(variants: &Variants) -> Value {
    let measured = |own: &Measured| {
        let more = json!({ "difference": own.difference.map(difference), "tail_difference": own.tail_difference.map(difference) });
        sample_with(&own.sample, more)
    };
    let row = |row: &VariantRow| {
        let solved = row.result.as_ref().ok();
        json!({
            "set": row.set.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<_, _>>(),
            "risk": row.risk,
            "solve": solved.and_then(|own| serde_json::from_str::<Value>(&own.json).ok()),
            "simulate": solved.map(|own| measured(&own.total)),
            "quantity": solved.and_then(|own| own.quantity.as_ref()).map(measured),
            "error": row.result.as_ref().err().map(ToString::to_string),
        })
    };
    json!({ "policies": variants.rows.iter().map(row).collect::<Vec<_>>(), "interrupted": variants.rows.len() < variants.planned })
}

/// The object that `backtest --json` prints.
pub fn backtest(own: &Backtest) -> Value {
    let ledger = |ledger: &Ledger| {
        json!({
            "strategy": ledger.name(),
            "total": ledger.total(),
            "terminal": ledger.end + 0.0,
            "periods": ledger.periods,
            "gain": ledger.strategy.as_ref().map(|_| difference(own.gain_over(ledger))),
        })
    };
    json!({
        "sense": sense(&own.model),
        "total": own.ledgers[0].total(),
        "stages": own.stages,
        "starts": own.starts,
        "strategies": own.ledgers.iter().map(ledger).collect::<Vec<_>>(),
        "error": own.failure.as_ref().map(ToString::to_string),
        "interrupted": own.is_interrupted,
    })
}
