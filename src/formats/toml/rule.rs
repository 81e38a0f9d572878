//! A rule file, which is read after its model and may use all of that model's names.

use super::evaluate::Formula;
use super::reader::{Reader, Tables};
use super::tree::{self, Entry};
use crate::error::{Result, require, suggestion};
use crate::model::overrides::is_named;
use crate::problem::expr::{Expr, Symbol, Term};
use crate::problem::names::family;
use std::rc::Rc;

/// The rule for a control becomes an expression of the model, whose name is that of the control after this.
pub const RULE_PREFIX: &str = "the rule for ";

#[derive(Clone, Copy)]
pub struct RuleFile<'a> {
    pub name: &'a str,
    pub root: &'a Entry,
    pub tables: Tables<'a>,
}

/// The keys of a rule file, from TOML or from a program's JSON.
pub fn parse_rule(text: &str) -> Result<Entry> {
    let root = match text.trim_start().starts_with('{') {
        true => tree::from_json("", "", &crate::formats::io::json::parse(text)?)?,
        false => tree::parse(text)?,
    };
    root.allow(&["title", "parameters", "expressions", "rule"])?;
    require!(
        root.get("rule").is_some(),
        "a rule file needs a section `[rule]`, with an expression for each control that it sets"
    );
    Ok(root)
}

impl<'a> Reader<'a> {
    pub fn rule(&mut self, RuleFile { root, tables, .. }: RuleFile<'a>) -> Result<()> {
        (self.is_rule, self.tables) = (true, tables);
        let states = self.builder.spec.state_count();
        root.get("parameters").map_or(Ok(()), |section| self.parameters(section))?;
        root.section("expressions")?.iter().try_for_each(|entry| self.announce(entry))?;
        root.section("rule")?.iter().try_for_each(|entry| self.rule_for(entry))?;
        require!(
            self.builder.spec.state_count() == states,
            "a rule sees only the model's states, so it can use `lag` only as the model does"
        );
        Ok(())
    }

    fn rule_for(&mut self, entry: &'a Entry) -> Result<()> {
        let controls: Vec<String> =
            (0..self.builder.spec.control_count()).map(|k| self.builder.spec.name(Symbol::Control(k)).into()).collect();
        if !controls.iter().any(|name| is_named(&entry.key, name)) {
            let known = controls.iter().map(|name| if family(&entry.key) == entry.key { family(name) } else { name });
            return Err(entry.fault(format!("the model has no such control{}", suggestion(&entry.key, known))));
        }
        let (stem, definition) = (family(&entry.key), self.definition(0, family(&entry.key))?);
        let text = if entry.is_table() { entry.allow(&["for", "value"]).and(entry.need("value"))? } else { entry };
        let shape = if entry.get("for").is_some() {
            self.shape(entry)?
        } else {
            Rc::clone(&self.definitions[definition].shape)
        };
        let formulas = text.items().iter().map(Formula::new).collect::<Result<Vec<_>>>()?;
        if text.is_list() && formulas.len() != shape.len() {
            return Err(text.fault(format!("there are {} values for {} elements", formulas.len(), shape.len())));
        }
        let known: std::collections::HashSet<&String> = controls.iter().collect();
        self.each_element(entry, &shape, |reader, place| {
            let name = shape.name(&reader.sets, stem, place);
            if !known.contains(&name) {
                return Err(entry.fault(format!("the model has no control `{name}`")));
            }
            if is_named(&entry.key, &name) {
                let mut terms = reader.terms_of(&formulas[place % formulas.len()])?;
                if ![1, shape.len()].contains(&terms.len()) {
                    return Err(text.fault(format!("this is a vector of {}, but one value is needed", terms.len())));
                }
                let term: Term = terms.swap_remove(place % terms.len());
                reader.builder.expression(format!("{RULE_PREFIX}{name}"), Expr(term));
            }
            Ok(())
        })
    }
}
