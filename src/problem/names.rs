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
