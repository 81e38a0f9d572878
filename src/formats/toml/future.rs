//! A terminal cost that is the future of a longer model.

use super::reader::Reader;
use super::tree::Entry;
use crate::error::{Result, list, suggestion};
use crate::formats::cut_list::{CutList, ListedCut};
use crate::model::Future;
use crate::problem::calendar::{civil, parse_iso};
use crate::problem::expr::{Operation, Symbol, Term};
use std::collections::{BTreeMap, BTreeSet};

/// The highest joint cut, or the sum of each block's highest if that is more. `best` takes the highest.
fn envelope(cuts: &[&ListedCut], best: Operation) -> Term {
    let mut blocks = BTreeMap::<&str, Vec<Term>>::new();
    for cut in cuts {
        let slopes = cut
            .slopes
            .iter()
            .filter(|slope| slope.1 != 0.0)
            .map(|&(state, a)| Term::Symbol(Symbol::State(state)).times(a));
        blocks.entry(&cut.block).or_default().push(Term::sum(slopes.chain([Term::Number(cut.constant)])));
    }
    let mut planes = blocks.remove("").unwrap_or_default();
    let sum: Vec<Term> = blocks.into_values().map(|own| Term::Apply(best, own)).collect();
    planes.extend((!sum.is_empty()).then_some(Term::sum(sum)));
    Term::Apply(best, planes)
}

impl<'a> Reader<'a> {
    pub fn future(&mut self, entry: &'a Entry) -> Result<()> {
        entry.allow(&["cuts", "stage", "regime"])?;
        let file = entry.need("cuts")?;
        let (name, maximizes) = (file.text()?, self.builder.spec.maximizes());
        let source = (self.cut_files)(name).map_err(|error| file.locate(error))?;
        if source.maximizes == Some(!maximizes) {
            return Err(file.fault(format!("{name} has the other `sense`")));
        }
        let stage = self.stage_to_go_on(entry, &source)?;
        let mut regimes = BTreeMap::<&str, Vec<&ListedCut>>::new();
        source
            .cuts
            .iter()
            .filter(|cut| cut.from_stage == stage)
            .for_each(|cut| regimes.entry(&cut.regime).or_default().push(cut));
        let Some(is_at_end) = regimes.values().next().map(|cuts| cuts[0].is_at_end) else {
            let known: BTreeSet<usize> = source.cuts.iter().map(|cut| cut.from_stage).collect();
            let range = known
                .first()
                .zip(known.last())
                .map(|(first, last)| format!("; it has them for stages {first} to {last}"));
            return Err(
                entry.fault(format!("{name} has no cuts for the start of stage {stage}{}", range.unwrap_or_default()))
            );
        };
        if regimes.values().flatten().any(|cut| cut.is_at_end != is_at_end) {
            return Err(file.fault(format!(
                "{name} has cuts both for the start of stage {stage} and for the end of the one before"
            )));
        }
        let size = regimes.values().flatten().map(|cut| 2 + 3 * cut.slopes.len()).sum();
        self.spend(0, size).map_err(|error| entry.locate(error))?;
        self.builder.spec.line = entry.line;
        let value =
            self.by_regime(entry, &regimes, is_at_end, if maximizes { Operation::Min } else { Operation::Max })?;
        // This model discounts its terminal cost, so the discount that such cuts hold is taken out.
        let own = self.builder.spec.discount_after(self.builder.spec.stages());
        let discount = if is_at_end { source.discounts.get(&(stage - 1)).copied().unwrap_or(own) } else { 1.0 };
        self.builder.spec.futures.push(Future {
            value: value.times(1.0 / discount),
            states: source.states,
            source: name.into(),
            line: entry.line,
        });
        Ok(())
    }

    /// The stage of the longer model that follows this one's last.
    fn stage_to_go_on(&mut self, entry: &Entry, source: &CutList) -> Result<usize> {
        let after = self.builder.spec.stages() + 1;
        let end = self.builder.spec.annotations.calendar.map(|own| own.local(own.begin(after as i64)));
        let beginning = |moment: i64| {
            let cause = || {
                format!(
                    "no stage of the longer model is known to begin on {}; give its number as `stage`",
                    civil(moment)
                )
            };
            source.begins.iter().find(|own| *own.1 == moment).map(|own| *own.0).ok_or_else(|| entry.fault(cause()))
        };
        let stage = match entry.get("stage") {
            Some(given) => given.text().and_then(parse_iso).map_or_else(|_| given.count(), beginning)?,
            None => end.filter(|_| !source.begins.is_empty()).map_or(Ok(after), beginning)?,
        };
        if let Some((end, &begin)) = end.zip(source.begins.get(&stage)).filter(|(end, begin)| end != *begin) {
            self.note(entry.fault(format!(
                "this model ends on {}, but stage {stage} of the longer one begins on {}",
                civil(end),
                civil(begin)
            )));
        }
        Ok(stage)
    }

    /// Cuts for the end of a stage go with this model's regimes of the same names. Otherwise one regime must be chosen.
    fn by_regime(
        &mut self,
        entry: &Entry,
        regimes: &BTreeMap<&str, Vec<&ListedCut>>,
        is_at_end: bool,
        best: Operation,
    ) -> Result<Term> {
        if let Some(chosen) = entry.get("regime") {
            let name = chosen.label()?;
            let unknown =
                || chosen.fault(format!("the cuts have no regime `{name}` there{}", suggestion(&name, regimes.keys())));
            return regimes.get(name.as_str()).map(|cuts| envelope(cuts, best)).ok_or_else(unknown);
        }
        if let (1, Some(only)) = (regimes.len(), regimes.values().next()) {
            return Ok(envelope(only, best));
        }
        let own = self.regimes.clone();
        if !is_at_end || own.is_empty() || own.iter().any(|name| !regimes.contains_key(name.as_str())) {
            let names = list(regimes.keys().map(|name| format!("`{name}`")));
            return Err(entry.fault(format!("the cuts differ between the regimes {names}; choose one with `regime`")));
        }
        let mut part = |name: &String| {
            let is_due = own.iter().map(|other| f64::from(other == name));
            let weight = self
                .builder
                .regime_parameter(format!("terminal{}.in[{name}]", self.builder.spec.futures.len() + 1), is_due);
            Term::Apply(Operation::Product, vec![Term::Symbol(weight.0), envelope(&regimes[name.as_str()], best)])
        };
        Ok(Term::sum(own.iter().map(&mut part)))
    }
}
