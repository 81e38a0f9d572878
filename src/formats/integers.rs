//! Integer variables in the exchange formats.

use crate::error::{Result, require};

/// Refuses integer variables by name, unless they are to be relaxed. Returns whether there are any.
pub fn relaxed(integers: Vec<String>, relax: bool) -> Result<bool> {
    let mut seen = std::collections::HashSet::new();
    let names = crate::error::list(integers.iter().filter(|name| seen.insert(*name)).map(|name| format!("`{name}`")));
    require!(
        relax || integers.is_empty(),
        "these variables are integer: {names}. Only continuous problems can be solved; `--relax` solves the relaxation"
    );
    Ok(!integers.is_empty())
}
