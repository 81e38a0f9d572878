//! Numbers for a reader who wants the size, not the digits.

/// A number with this many significant digits, as in `0.25`, `12,300` and `1.68 bn`, and then its unit.
pub fn amount(value: f64, digits: usize, unit: &str) -> String {
    let rounded: f64 = format!("{value:.0$e}", digits.saturating_sub(1)).parse().unwrap_or(value);
    let scale =
        [(1e12, " tn"), (1e9, " bn"), (1e6, " m")].into_iter().find(|scale| (scale.0..1e15).contains(&rounded.abs()));
    let number = match scale {
        Some((size, suffix)) => crate::error::figure(rounded / size) + suffix,
        None if (1e3..1e6).contains(&rounded.abs()) => {
            format!("{},{:03}", (rounded.round() / 1e3).trunc(), rounded.abs().round() % 1e3)
        }
        None => crate::error::figure(rounded),
    };
    format!("{number} {unit}").trim_end().into()
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_get_their_words() {
        let cases = [
            (1.6849e9, "1.68 bn EUR"),
            (-12_345.0, "-12,300 EUR"),
            (999_999.0, "1 m EUR"),
            (0.2504, "0.25 EUR"),
            (1005.1, "1,010 EUR"),
        ];
        cases.iter().for_each(|(value, text)| assert_eq!(super::amount(*value, 3, "EUR"), *text));
    }
}
