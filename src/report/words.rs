//! Tables and differences as plain text.

use super::amounts::amount;
use crate::study::Difference;

/// Two standard errors hold the true value about 19 times in 20.
const ERRORS: f64 = 2.0;

/// Rows in columns, with no spaces at their ends.
pub fn aligned(rows: &[Vec<String>]) -> String {
    // A row with fewer cells ends on a remark, which may be as long as it likes.
    let width = |column: usize| {
        let cells = rows.iter().filter(|row| column + 1 < row.len()).map(|row| row[column].chars().count());
        cells.max().unwrap_or(0).min(200)
    };
    let line = |row: &Vec<String>| {
        let cells: Vec<String> =
            row.iter().enumerate().map(|(column, cell)| format!("{cell:<0$}", width(column))).collect();
        cells.join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

/// `, give or take 12 EUR`, or nothing if the difference is exact.
pub fn give_or_take(difference: Difference, unit: &str) -> String {
    let error = difference.standard_error.filter(|error| *error > 0.0);
    error.map(|error| format!(", give or take {}", amount(ERRORS * error, 2, unit))).unwrap_or_default()
}

/// `+3.21 ± 0.4`, and a mark if that cannot be told from zero.
pub fn signed(difference: Difference) -> String {
    let error = difference.standard_error.filter(|error| *error > 0.0);
    format!(
        "{}{}{}{}",
        if difference.mean > 0.0 { "+" } else { "" },
        amount(difference.mean, 4, ""),
        error.map(|error| format!(" ± {}", amount(ERRORS * error, 2, ""))).unwrap_or_default(),
        if difference.is_clear { "" } else { " ~" }
    )
}

/// What those two signs mean.
pub const SIGNS: &str = "± is two standard errors, and ~ marks a difference that cannot be told from zero.";

/// A gain of the policy over something else, as the rest of a sentence that begins with the policy.
pub fn gain(gain: Difference, maximizes: bool, unit: &str, other: &str, is_past: bool) -> String {
    let verb = match (maximizes, is_past) {
        (true, true) => "would have earned",
        (true, false) => "earns",
        (false, true) => "would have cost",
        (false, false) => "costs",
    };
    let side = if (gain.mean >= 0.0) == maximizes { "more" } else { "less" };
    let doubt = if gain.is_clear { "" } else { ", which cannot be told from zero" };
    format!("{verb} {} {side} than {other}{}{doubt}", amount(gain.mean.abs(), 3, unit), give_or_take(gain, unit))
}

/// A text with its first letter as a capital.
pub fn sentence(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().map(|first| first.to_uppercase().chain(letters).collect()).unwrap_or_default()
}
