//! Numbers as spreadsheets write them.

pub fn is_number(cell: &str) -> bool {
    cell.contains(char::is_numeric) && (parse(cell, '.').is_some() || parse(cell, ',').is_some())
}

/// The decimal mark that a cell proves its table to use. `1,234` and `1.234` prove nothing.
pub fn evidence(cell: &str) -> Option<char> {
    match (parse(cell, '.'), parse(cell, ',')) {
        (Some(_), None) => Some('.'),
        (None, Some(_)) => Some(','),
        _ => None,
    }
}

/// Reads a number with a given decimal mark. Digits may be grouped in threes by the other mark, a space or `'`.
pub fn parse(cell: &str, decimal: char) -> Option<f64> {
    if let Some(plain) = cell.parse::<f64>().ok().filter(|_| decimal == '.' || !cell.contains('.')) {
        return (!plain.is_nan()).then_some(plain);
    }
    let narrowed: String = cell.chars().map(super::text::narrow).collect();
    let mut text = narrowed.trim();
    let mut sign = 1.0;
    if let Some(inside) = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        (text, sign) = (inside, -1.0);
    }
    let dressing = |c: char| c.is_whitespace() || "$€£¥".contains(c);
    let text = text.trim_start_matches('\'').trim_matches(dressing);
    let (text, sign) =
        text.strip_prefix(['-', '−', '–']).map_or((text.trim_start_matches('+'), sign), |rest| (rest, -sign));
    let (text, divisor) = text.strip_suffix('%').map_or((text, 1.0), |rest| (rest, 100.0));
    let text = text.trim_matches(dressing);
    let (whole, rest) = text.split_at(text.find([decimal, 'e', 'E']).unwrap_or(text.len()));
    let groups: Vec<&str> = whole.split(|c: char| ".,'’".contains(c) || c.is_whitespace()).collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let digits = groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
    if !digits || (groups.len() > 1 && !grouped) {
        return None;
    }
    let plain = groups.concat() + &rest.replacen(decimal, ".", 1);
    plain.parse::<f64>().ok().map(|value| sign * value / divisor)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spreadsheet_spellings_give_the_plain_value() {
        let cases =
            [("1.234,5", ',', 1234.5), ("1\u{a0}234,5", ',', 1234.5), ("1,234.5", '.', 1234.5), ("(12)", '.', -12.0)];
        let more =
            [("25%", '.', 0.25), ("−3", '.', -3.0), ("1,5E+03", ',', 1500.0), ("-$5", '.', -5.0), ("1'000", '.', 1e3)];
        for (text, mark, value) in cases.into_iter().chain(more) {
            assert_eq!(parse(text, mark), Some(value), "{text}");
        }
        for text in ["", "NaN", "1,23.5", "1.2.3", "12 kg", "--1", "2024-01-02"] {
            assert_eq!(parse(text, '.'), None, "{text}");
        }
    }

    #[test]
    fn three_digits_after_a_mark_prove_nothing() {
        assert_eq!([evidence("1,234"), evidence("1.234"), evidence("12")], [None; 3]);
        assert_eq!([evidence("0,234"), evidence("1,2"), evidence("1234.567")], [Some(','), Some(','), Some('.')]);
    }
}
