//! The names of indexed things, such as `made[Coal 1,2]`, and of the things that are made for them.

/// The name without its index.
pub fn family(name: &str) -> &str {
    name.split_once('[').filter(|parts| !parts.0.is_empty() && name.ends_with(']')).map_or(name, |parts| parts.0)
}

/// The name of something that belongs to another: the `min` of `volume[Lake]` is `volume.min[Lake]`.
pub fn attribute(name: &str, what: &str) -> String {
    let (stem, index) = name.split_at(family(name).len());
    format!("{stem}.{what}{index}")
}

/// The state that adds up the discounted costs, where the risk measure is one of their total.
pub const COST_SO_FAR: &str = "cost_so_far";
/// The terminal cost then has two parts, of which users see only the second factor of the first.
pub const MEAN_PART: &str = "the mean's part of the terminal cost";
pub const TAIL_PART: &str = "the tail of the total cost";
