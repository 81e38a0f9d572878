//! The policy file. `docs/policy-file.md` specifies it, and `tests/fixtures` holds files that must always open.
//!
//! Version 1 is the serialised form of the types named here. Changing any of them needs a new version and a migration.

use super::{atomic, text};
use crate::error::{Error, Result, refuse, require};
use crate::limits;
use crate::model::Model;
use crate::model::expr::Term;
use crate::model::problem::Problem;
use crate::policy::{Barrier, Cut, Policy, Pool, Recipe, Record};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use std::borrow::Cow;
use std::io::{self, Read, Write};
use std::path::Path;

pub const MAGIC: &[u8] = b"riskbound policy ";
const VERSION: &[u8] = b"1\n";
const CHECKSUM_BYTES: usize = 32;

#[derive(Serialize, Deserialize)]
struct Header<'a> {
    risks: Vec<String>,
    recipe: Recipe,
    problem: Cow<'a, Problem>,
}

fn damaged(what: impl std::fmt::Display) -> Error {
    Error::input(format!("the policy file is malformed: {what}"))
}

impl Policy {
    pub(crate) fn check_savable(&self) -> Result<()> {
        let mut terms = self.model.problem.templates.iter().flat_map(|template| template.terms());
        let has_code = terms.any(|term| term.any(&mut |part| matches!(part, Term::User(..))));
        require!(
            !has_code && self.model.risks.iter().all(|risk| risk.is_text()),
            "a model or a risk measure that holds Rust code cannot be saved"
        );
        Ok(())
    }

    /// Writes the model, the measures and the cuts to one file. An earlier file stays whole until the new one is.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.check_savable()?;
        atomic::write(path.as_ref(), |file| self.write(file))
    }

    pub(crate) fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let mut digest = Sha256::new();
        let mut put = |bytes: &[u8]| {
            digest.update(bytes);
            out.write_all(bytes)
        };
        put(&[MAGIC, VERSION].concat())?;
        let mut section = |bytes: Vec<u8>| put(&(bytes.len() as u64).to_le_bytes()).and_then(|()| put(&bytes));
        let risks = self.model.risks.iter().map(ToString::to_string).collect();
        section(serde_json::to_vec(&Header {
            risks,
            recipe: self.recipe,
            problem: Cow::Borrowed(&self.model.problem),
        })?)?;
        section(postcard::to_stdvec(&(&self.record, &self.barriers)).map_err(io::Error::other)?)?;
        for pool in self.value_cuts.iter().chain(&self.future_cuts) {
            let cuts: Vec<Cut> = (0..pool.len()).map(|index| pool.cut(index)).collect();
            section(postcard::to_stdvec(&(pool.selected, cuts)).map_err(io::Error::other)?)?;
        }
        out.write_all(&digest.finalize())
    }

    /// Reads a file that [`Self::save`] wrote, in this release or an earlier one.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let read = || {
            let (mut file, mut bytes) = (std::fs::File::open(&path).map_err(text::unreadable)?, Vec::new());
            // The start is checked first, so that a huge file of another kind is refused at once.
            (&mut file).take(32).read_to_end(&mut bytes).map_err(text::unreadable)?;
            check_start(&bytes)?;
            let size = file.metadata().map_err(text::unreadable)?.len();
            require!(size <= limits::POLICY_BYTES, "its size passes the limit of {} GiB", limits::POLICY_BYTES >> 30);
            file.read_to_end(&mut bytes).map_err(text::unreadable)?;
            Self::read(&bytes)
        };
        read().map_err(|error| error.at(path.as_ref().display()))
    }

    pub(crate) fn read(bytes: &[u8]) -> Result<Self> {
        check_start(bytes)?;
        let (body, checksum) = bytes.split_at(bytes.len().saturating_sub(CHECKSUM_BYTES));
        require!(
            Sha256::digest(body)[..] == *checksum,
            "the policy file is truncated or has been altered: its checksum does not match"
        );
        let (mut rest, mut sections) = (body.get(MAGIC.len() + VERSION.len()..).unwrap_or_default(), Vec::new());
        while let Some((length, after)) = rest.split_first_chunk() {
            let length = usize::try_from(u64::from_le_bytes(*length)).map_err(damaged)?;
            let (section, after) = after.split_at_checked(length).ok_or_else(|| damaged("a section is cut short"))?;
            sections.push(section);
            rest = after;
        }
        let [header, state, pools @ ..] = &sections[..] else { return Err(damaged("sections are missing")) };
        let header: Header = serde_json::from_slice(header).map_err(damaged)?;
        let risks = header.risks.iter().map(|risk| risk.parse()).collect::<Result<Vec<_>>>()?;
        let sound = header.recipe.batch.is_none_or(|batch| (1..=limits::BATCH).contains(&batch));
        let mut policy = Self::new(&Model::new(header.problem.into_owned())?.with_risks(risks)?, header.recipe)?;
        (policy.record, policy.barriers) =
            postcard::from_bytes::<(Record, Vec<Vec<Barrier>>)>(state).map_err(damaged)?;
        let nodes = &policy.model.graph.nodes;
        let fitting = policy.barriers.len() == nodes.len()
            && policy
                .barriers
                .iter()
                .zip(nodes)
                .all(|(all, node)| all.iter().all(|barrier| barrier.slope.len() == node.states))
            && pools.len() == policy.value_cuts.len() + policy.future_cuts.len();
        let counted = policy
            .record
            .unfinished
            .iter()
            .chain([&policy.record.progress])
            .all(|p| p.passes < 1 << 34 && p.iterations < 1 << 30);
        if !(sound && fitting && counted) {
            return Err(damaged("its cuts do not belong to its model"));
        }
        policy
            .value_cuts
            .par_iter_mut()
            .chain(&mut policy.future_cuts)
            .zip(pools)
            .try_for_each(|(pool, bytes)| fill(pool, bytes))?;
        Ok(policy)
    }

    /// What must be the same on every rank, by name.
    #[cfg(feature = "cluster")]
    pub(crate) fn identity(&self) -> Result<Vec<(String, String)>> {
        self.check_savable()?;
        let Recipe { method, lp, seed, batch, convex_tolerance } = self.recipe;
        let digest = |bytes: Vec<u8>| text::hex(&Sha256::digest(bytes)[..6]);
        let cuts: Vec<_> = self.value_cuts.iter().chain(&self.future_cuts).map(|pool| &pool.ids).collect();
        let parts = [
            ("model (by its checksum)", digest(postcard::to_stdvec(&*self.model.problem).map_err(damaged)?)),
            ("risk measure", self.model.risk_text()),
            ("method", format!("{method:?}")),
            ("LP mode", format!("{lp:?}")),
            ("seed", seed.to_string()),
            ("batch", format!("{batch:?}")),
            ("convex tolerance", convex_tolerance.to_string()),
            (
                "resumed policy",
                format!(
                    "{} iterations, {}",
                    self.iterations(),
                    digest(postcard::to_stdvec(&(cuts, &self.record.history)).map_err(damaged)?)
                ),
            ),
        ];
        Ok(parts.into_iter().map(|(name, value)| (name.into(), value)).collect())
    }
}

fn check_start(bytes: &[u8]) -> Result<()> {
    match bytes.strip_prefix(MAGIC) {
        Some(rest) if rest.starts_with(VERSION) => Ok(()),
        Some(_) => refuse!("this release reads version 1 of the policy format; the file is newer, or damaged"),
        None if bytes.is_empty() => refuse!("the file is empty"),
        None => refuse!("this is not a policy file; `riskbound solve --save` writes one"),
    }
}

fn fill(pool: &mut Pool, bytes: &[u8]) -> Result<()> {
    let (selected, cuts): (usize, Vec<Cut>) = postcard::from_bytes(bytes).map_err(damaged)?;
    let fits = |numbers: &[f64]| numbers.len() == pool.envelope.dimension() && numbers.iter().all(|x| x.is_finite());
    if selected > cuts.len()
        || !cuts.iter().all(|cut| cut.intercept.is_finite() && fits(&cut.slope) && fits(&cut.point))
    {
        return Err(damaged("a cut does not belong to its model"));
    }
    pool.selected = selected;
    cuts.iter().for_each(|cut| pool.push(cut));
    Ok(())
}
