//! Risk measures as text: `0.5*mean + 0.5*avar(0.05)`.

use super::Risk;
use crate::error::{Error, Result, refuse, require, suggestion};
use std::str::FromStr;

const NAMES: [&str; 10] = ["mean", "worst", "avar", "kl", "chi2", "tv", "wasserstein", "entropic", "oce", "polyhedral"];
const LONGEST: usize = 4000;

/// Splits at a separator that is outside parentheses and is not the sign of an exponent.
fn split(text: &str, separator: char) -> Vec<&str> {
    let (mut parts, mut depth, mut start) = (Vec::new(), 0_i32, 0);
    for (at, character) in text.char_indices() {
        depth += i32::from(character == '(') - i32::from(character == ')');
        let exponent =
            text[..at].strip_suffix(['e', 'E']).is_some_and(|rest| rest.ends_with(|c: char| c.is_ascii_digit()));
        if character == separator && depth == 0 && !exponent {
            parts.push(text[start..at].trim());
            start = at + 1;
        }
    }
    parts.push(text[start..].trim());
    parts
}

fn number(text: &str) -> Result<f64> {
    text.trim().parse().map_err(|_| Error::input(format!("expected a number, but found `{}`", text.trim())))
}

fn numbers(text: &str) -> Result<Vec<f64>> {
    if text.trim().is_empty() { Ok(Vec::new()) } else { text.split(',').map(number).collect() }
}

fn term(text: &str, depth: usize) -> Result<Risk> {
    let (name, arguments) = match text.split_once('(') {
        Some((name, rest)) => {
            (name.trim(), rest.strip_suffix(')').ok_or_else(|| Error::input("expected `)` at the end"))?)
        }
        None => (text, ""),
    };
    let name = name.to_lowercase();
    let one = || match numbers(arguments)?[..] {
        [only] => Ok(only),
        _ => refuse!("`{name}` takes one number, as in `{name}(0.05)`"),
    };
    match name.as_str() {
        "" if text.is_empty() => refuse!("a term is missing"),
        "" => sum(arguments, depth + 1),
        "mean" | "worst" if !arguments.trim().is_empty() => refuse!("`{name}` takes no number"),
        "mean" => Ok(Risk::mean()),
        "worst" => Ok(Risk::worst()),
        "avar" | "cvar" => Risk::avar(one()?),
        "kl" => Risk::kl(one()?),
        "chi2" => Risk::chi2(one()?),
        "tv" => Risk::tv(one()?),
        "wasserstein" => Risk::wasserstein(one()?),
        "total" => {
            refuse!("`total(..)` goes round the whole measure of a model, as in `total(0.5*mean + 0.5*avar(0.1))`")
        }
        "entropic" => Risk::entropic(one()?),
        "oce" => {
            let all = numbers(arguments)?;
            let every_other = |first: usize| all.iter().skip(first).step_by(2).copied().collect::<Vec<_>>();
            Risk::piecewise_utility(&every_other(0), &every_other(1))
        }
        "polyhedral" => Risk::polyhedral(&arguments.split(';').map(numbers).collect::<Result<Vec<_>>>()?),
        _ => refuse!("unknown measure `{name}`{}", suggestion(&name, NAMES)),
    }
}

fn sum(text: &str, depth: usize) -> Result<Risk> {
    require!(depth <= crate::limits::NESTING, "parentheses are nested too deeply");
    let weighted = |part: &str| match split(part, '*')[..] {
        [alone] => Ok((1.0, term(alone, depth)?)),
        [weight, measure] => Ok((number(weight)?, term(measure, depth)?)),
        _ => refuse!("write each term as WEIGHT*MEASURE, not as `{part}`"),
    };
    Risk::sum(split(text, '+').into_iter().map(weighted).collect::<Result<Vec<_>>>()?)
}

impl FromStr for Risk {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        require!(text.len() <= LONGEST, "a risk measure may be at most {LONGEST} characters long");
        sum(text, 0).map_err(|error| error.at(format!("risk `{text}`")))
    }
}

/// Reads one measure, or one for each stage with `;` between them.
pub fn parse_schedule(text: &str) -> Result<Vec<Risk>> {
    split(text, ';').into_iter().map(str::parse).collect()
}

/// The measure inside `total(..)`, if that is the whole text.
pub fn parse_total(text: &str) -> Result<Option<Risk>> {
    let is_one_term = [';', '+', '*'].into_iter().all(|separator| split(text, separator).len() == 1);
    let call = text.trim().strip_suffix(')').and_then(|rest| rest.split_once('('));
    call.filter(|call| is_one_term && call.0.trim().eq_ignore_ascii_case("total"))
        .map(|call| call.1.parse())
        .transpose()
}
