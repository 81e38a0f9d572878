//! The total, split into its parts.

use super::amounts::amount;
use super::page::Page;
use crate::model::Model;
use crate::problem::expr::{Symbol, Term};
use crate::problem::names::{COST_SO_FAR, MEAN_PART, family};
use crate::problem::{Item, SubproblemSpec};
use crate::simulation::SimulatedPath;
use std::collections::{BTreeSet, HashMap};

/// The table has this many rows, and then one for the rest.
const MOST_ROWS: usize = 12;

#[derive(Default)]
pub struct Parts {
    /// Each part's name, and its weighted sum over the paths.
    sums: Vec<(String, f64)>,
    /// For each template that has been met, the part of each summand of its costs.
    places: HashMap<usize, Vec<usize>>,
    weight: f64,
}

/// The costs of a family of controls are one part. A summand of any other cost goes by the families that it depends on.
fn name_of(template: &SubproblemSpec, item: &Item, summand: &Term) -> String {
    if let Some((what, name)) = item.name.strip_suffix('`').and_then(|rest| rest.split_once('`')) {
        return format!("{}{}", what.trim_start_matches("the "), family(name));
    }
    let mut names = BTreeSet::new();
    summand.each_symbol(&mut |symbol| {
        names.extend(matches!(symbol, Symbol::State(_) | Symbol::Control(_)).then(|| family(template.name(symbol))));
    });
    let what = if item.name == MEAN_PART { "terminal cost" } else { item.name.trim_start_matches("the ") };
    let names: Vec<&str> = names.into_iter().filter(|name| !name.starts_with(COST_SO_FAR)).collect();
    if names.is_empty() {
        what.into()
    } else {
        format!("{what}, from {}", crate::error::list(names.into_iter().map(String::from)))
    }
}

impl Parts {
    pub fn add(&mut self, model: &Model, path: &SimulatedPath) {
        let Self { sums, places, weight } = self;
        *weight += path.weight;
        for (stage, (template, values)) in
            path.stages.iter().flat_map(|stage| stage.cost_terms().map(move |own| (stage, own)))
        {
            let own = &model.problem.templates[template];
            let places = places.entry(template).or_insert_with(|| {
                let summands = own.costs.iter().flat_map(|item| {
                    item.as_users_see_it().into_iter().flat_map(Term::summands).map(move |term| (item, term))
                });
                let place = |(item, term)| {
                    let name = name_of(own, item, term);
                    sums.iter()
                        .position(|part| part.0 == name)
                        .unwrap_or_else(|| (sums.push((name, 0.0)), sums.len() - 1).1)
                };
                summands.map(place).collect()
            });
            places.iter().zip(values).for_each(|(&place, value)| sums[place].1 += path.weight * stage.discount * value);
        }
    }

    pub fn write(&self, page: &mut Page, model: &Model) {
        let mut parts: Vec<(String, f64)> = self
            .sums
            .iter()
            .filter(|part| part.1 != 0.0)
            .map(|(name, sum)| (name.clone(), sum / self.weight))
            .collect();
        if parts.len() < 2 {
            return;
        }
        parts.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        if parts.len() > MOST_ROWS + 1 {
            let rest = parts.split_off(MOST_ROWS);
            parts.push((format!("{} other parts", rest.len()), rest.iter().map(|part| part.1).sum()));
        }
        let (unit, total) = (&model.problem.annotations.cost_unit, parts.iter().map(|part| part.1).sum::<f64>());
        // Shares mean little where parts cancel.
        let has_shares = parts.iter().all(|part| part.1 * total > 0.0);
        let what = if model.maximizes() { "reward" } else { "cost" };
        let row = |(name, value): (String, f64)| {
            let share = has_shares.then(|| format!("{:.1}%", 100.0 * value / total));
            [name.replacen("cost", what, usize::from(!name.starts_with("penalty"))), amount(value, 3, unit)]
                .into_iter()
                .chain(share)
                .collect()
        };
        page.section(
            &format!("What makes up the {what}"),
            "The average of each part over the paths, discounted like the total.",
        );
        page.table(&["Part", "Average", "Share"][..2 + usize::from(has_shares)], parts.into_iter().map(row));
    }
}
