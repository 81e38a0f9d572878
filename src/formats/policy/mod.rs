//! The policy file: a version line, sections with their lengths, and a checksum.
//!
//! `docs/policy-file.md` specifies it, and `tests/fixtures` holds files that must always open. Only the latest version
//! is written. Reading version 1 first builds what version 2 would hold, so that one loader serves both.

mod blocks;
mod convert;
mod keys;
mod problem;
#[cfg(test)]
mod tests;
mod v1;
mod v2;

use super::io::{POLICY_MAGIC, atomic, text};
use crate::error::{Result, refuse, require};
use crate::limits;
use crate::problem::expr::Term;
use crate::subproblem::OuterPolicy;
use crate::trained::Policy;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};
use std::io::{self, Read, Write};
use std::path::Path;
use v2::{Contents, malformed};

const VERSION_1: &[u8] = b"1\n";
const VERSION_2: &[u8] = b"2\n";
const START_BYTES: usize = POLICY_MAGIC.len() + VERSION_2.len();
const CHECKSUM_BYTES: usize = 32;
/// Each level of an expression takes three levels of JSON, and the records around it take a few more.
const JSON_DEPTH: usize = 3 * limits::NESTING + 16;

/// Refuses a policy whose model or risk measures hold a user's Rust code.
pub fn check_savable(policy: &OuterPolicy) -> Result<()> {
    let mut terms = policy
        .model
        .problem
        .templates
        .iter()
        .flat_map(|template| template.terms())
        .chain(policy.model.problem.annotations.expressions.iter().map(|each| &each.1));
    let has_code = terms.any(|term| term.any(&mut |part| matches!(part, Term::User(..))));
    if has_code || policy.model.risks.iter().any(|risk| !risk.is_text()) { Err(problem::holds_code()) } else { Ok(()) }
}

pub fn save(policy: &Policy, path: &Path) -> Result<()> {
    check_savable(&policy.outer)?;
    atomic::write(path, |file| write(policy, file))
}

fn write(policy: &Policy, out: &mut impl Write) -> io::Result<()> {
    let mut digest = Sha256::new();
    let mut put = |bytes: &[u8]| {
        digest.update(bytes);
        out.write_all(bytes)
    };
    put(&[POLICY_MAGIC, VERSION_2].concat())?;
    let mut part = |bytes: Vec<u8>| put(&(bytes.len() as u64).to_le_bytes()).and_then(|()| put(&bytes));
    let (mut sections, indices): (Vec<_>, Vec<_>) =
        convert::sections(&policy.outer, policy.inner.is_some()).into_iter().unzip();
    for (section, &index) in sections.iter_mut().zip(&indices) {
        section.lp = convert::lp_of(&policy.outer, section, index);
    }
    let header = convert::header(policy, sections);
    part(serde_json::to_vec(&problem::Problem::store(&policy.model().problem).map_err(io::Error::other)?)?)?;
    part(serde_json::to_vec(&header)?)?;
    for (section, index) in header.sections.iter().zip(indices) {
        part(
            convert::body(policy.outer.part(section.block), policy.inner.as_deref(), section.kind, index)
                .map_err(io::Error::other)?,
        )?;
    }
    out.write_all(&digest.finalize())
}

/// With a `stage`, only the LPs of that one are built, and the cuts of the others get no bases.
pub fn load(path: &Path, stage: Option<&str>) -> Result<Policy> {
    let open = || {
        let (mut file, mut bytes) = (std::fs::File::open(path).map_err(text::unreadable)?, Vec::new());
        // The start is checked first, so that a huge file of another kind is refused at once.
        (&mut file).take(START_BYTES as u64).read_to_end(&mut bytes).map_err(text::unreadable)?;
        version(&bytes)?;
        let size = file.metadata().map_err(text::unreadable)?.len();
        require!(size <= limits::POLICY_BYTES, "its size passes the limit of {} GiB", limits::POLICY_BYTES >> 30);
        file.read_to_end(&mut bytes).map_err(text::unreadable)?;
        let (problem, contents) = parse(&bytes)?;
        convert::restore(problem, contents, stage)
    };
    open().map_err(|error| error.at(path.display()))
}

pub fn read(bytes: &[u8]) -> Result<Policy> {
    let (problem, contents) = parse(bytes)?;
    convert::restore(problem, contents, None)
}

fn version(bytes: &[u8]) -> Result<&[u8]> {
    match bytes.strip_prefix(POLICY_MAGIC).map(|rest| rest.get(..VERSION_2.len())) {
        Some(Some(version @ (VERSION_1 | VERSION_2))) => Ok(version),
        Some(_) => refuse!("this release reads versions 1 and 2 of the policy format; the file is newer, or damaged"),
        None if bytes.is_empty() => refuse!("the file is empty"),
        None => refuse!("this is not a policy file; `riskbound solve --save` writes one"),
    }
}

/// Reads a part in JSON. The parser's own limit on nesting is below what an expression may need, so this has another.
fn from_json<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    let (mut depth, mut in_text, mut is_escaped) = (0_usize, false, false);
    for &byte in bytes {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = in_text,
            b'"' => in_text = !in_text,
            b'[' | b'{' if !in_text => depth += 1,
            b']' | b'}' if !in_text => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > JSON_DEPTH {
            return Err(malformed("it is nested too deeply"));
        }
    }
    let mut parser = serde_json::Deserializer::from_slice(bytes);
    parser.disable_recursion_limit();
    let value = T::deserialize(&mut parser).map_err(malformed)?;
    parser.end().map(|()| value).map_err(malformed)
}

fn parse(bytes: &[u8]) -> Result<(crate::problem::Problem, Contents<'_>)> {
    let version = version(bytes)?;
    let (body, checksum) = bytes.split_at(bytes.len().saturating_sub(CHECKSUM_BYTES));
    require!(
        Sha256::digest(body)[..] == *checksum,
        "the policy file is truncated or has been altered: its checksum does not match"
    );
    let (mut rest, mut parts) = (body.get(START_BYTES..).unwrap_or_default(), Vec::new());
    while let Some((length, after)) = rest.split_first_chunk() {
        let length = usize::try_from(u64::from_le_bytes(*length)).map_err(malformed)?;
        let (part, after) = after.split_at_checked(length).ok_or_else(|| malformed("a section is cut short"))?;
        parts.push(part);
        rest = after;
    }
    if version == VERSION_1 {
        return v1::migrate(&parts);
    }
    let [problem, header, bodies @ ..] = &parts[..] else { return Err(malformed("sections are missing")) };
    let problem: problem::Problem = from_json(problem)?;
    let header = from_json(header)?;
    Ok((problem.restore()?, Contents { header, bodies: bodies.iter().map(|&body| body.into()).collect() }))
}

/// What must be the same on every rank of a cluster, by name.
pub fn identity(policy: &Policy) -> Result<Vec<(String, String)>> {
    check_savable(&policy.outer)?;
    let crate::settings::TrainingSettings { method, lp, seed, batch, convex_tolerance, cuts: kind } = policy.settings;
    let digest =
        |bytes: postcard::Result<Vec<u8>>| bytes.map(|bytes| text::hex(&Sha256::digest(bytes)[..6])).map_err(malformed);
    let ids: Vec<_> =
        policy.outer.cuts.value_function.iter().chain(&policy.outer.cuts.cost_to_go).map(|pool| &pool.ids).collect();
    let cuts = digest(postcard::to_stdvec(&(ids, &policy.training.history)))?;
    let parts = [
        ("model (by its checksum)", digest(postcard::to_stdvec(&problem::Problem::store(&policy.model().problem)?))?),
        ("risk measure", policy.model().risk_text()),
        ("method", format!("{method:?}")),
        ("LP mode", format!("{lp:?}")),
        ("seed", seed.to_string()),
        ("kind of cut", format!("{kind:?}")),
        ("batch", format!("{batch:?}")),
        ("convex tolerance", convex_tolerance.to_string()),
        ("resumed policy", format!("{} iterations, {cuts}", policy.iterations())),
    ];
    Ok(parts.into_iter().map(|(name, value)| (name.into(), value)).collect())
}
