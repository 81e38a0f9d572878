//! The end of a backtest, and the best plan for all its periods if everything had been known.

use super::contender::Contender;
use crate::control::RunControl;
use crate::error::Result;
use crate::graph::formula::Affine;
use crate::graph::{Node, Origin};
use crate::model::Model;
use crate::problem::names::attribute;
use crate::simulation::foresight::{Links, best_plan};
use crate::simulation::{Paths, Scenario};
use crate::subproblem::Link;

/// The step after a scenario's last, if there is one.
fn following(model: &Model, scenario: &Scenario) -> Option<usize> {
    Some(model.problem.steps[scenario.visits.last()?.step].edges.targets.first()?.0)
}

/// The model's terminal cost, with no constraint, in the regime in which a scenario ends.
pub fn terminal(model: &Model, scenario: &Scenario) -> Result<Option<Link>> {
    let (problem, last) =
        (&model.problem, scenario.visits.last().map(|visit| model.problem.steps[visit.step].regime()));
    let ends = || (0..problem.steps.len()).filter(|&step| problem.steps[step].terminal);
    let Some(step) = ends().find(|&step| Some(problem.steps[step].regime()) == last).or(ends().next()) else {
        return Ok(None);
    };
    let mut link = Link::new(model, step, &problem.steps[step].parameters, &[])?;
    link.node.rows.clear();
    Ok(Some(link))
}

/// A link that holds the states after a scenario to their `min` and `max`, and hands them on.
fn limits(model: &Model, scenario: &Scenario) -> Result<Option<Link>> {
    let Some(step) = following(model, scenario) else { return Ok(None) };
    let (problem, template) = (&model.problem, model.problem.template(step));
    let Link { mut node, states, given, .. } =
        Link::new(model, step, &problem.steps[step].parameters, &problem.noise(step).mean())?;
    let names: Vec<String> = states.iter().flat_map(|name| ["min", "max"].map(|side| attribute(name, side))).collect();
    node.rows.retain(
        |row| matches!(row.origin, Origin::Constraint(index, _) if names.contains(&template.constraints[index].0.name)),
    );
    let node = Node {
        states: node.states,
        bounds: node.bounds[..node.states].to_vec(),
        magnitudes: node.magnitudes[..node.states].to_vec(),
        post_decision: (0..node.states).map(|state| Affine { terms: vec![(state, 1.0)], constant: 0.0 }).collect(),
        rows: node.rows,
        ..Node::default()
    };
    Ok(Some(Link { node, next: states.clone(), states, given }))
}

/// The steps of all periods so far.
#[derive(Default)]
pub struct Hindsight {
    links: Links,
    /// How many of them each period has, and those that would come after the last.
    counts: Vec<usize>,
    ending: Links,
}

impl Hindsight {
    /// Adds a period whose start counts for `weights[0]`, and whose end for `weights[1]`.
    pub fn add(&mut self, contender: &Contender, scenario: &Scenario, weights: [f64; 2]) -> Result<()> {
        let model = contender.model();
        let mut links = contender.simulator().links(&Paths::historical(vec![scenario.clone()]))?;
        links.truncate(scenario.visits.len());
        if let Some(((first, _), (before, _))) = links.first_mut().zip(self.links.last()) {
            // The memory of a noise may have been fitted anew, and no decision moves it.
            first.given.retain(|name, _| model.problem.annotations.remembers(name) || !before.next.contains(name));
            // The first step has no limits on its states, so the link that holds them stays.
            let limits = self.ending.drain(..).take(1).map(|(link, _)| (link, 0.0));
            self.counts.last_mut().into_iter().for_each(|count| *count += limits.len());
            self.links.extend(limits);
        }
        self.counts.push(links.len());
        self.links.extend(links.into_iter().map(|(link, discount)| (link, weights[0] * discount)));
        let ending = [limits(model, scenario)?, terminal(model, scenario)?];
        self.ending = ending.into_iter().flatten().map(|link| (link, weights[1])).collect();
        Ok(())
    }

    /// The cost of each period and that of the end under the best plan. What a search leaves in doubt is taken off the latter.
    pub fn costs(mut self, contender: &Contender, control: RunControl) -> Result<(Vec<f64>, f64)> {
        self.links.append(&mut self.ending);
        let outer = &contender.host.outer;
        let plan = outer.with_solver(control, |solver| best_plan(outer, &self.links, None, &mut solver.lp))?;
        let mut costs =
            self.links.iter().zip(&plan.variables).map(|((link, weight), own)| weight * link.node.cost.value(own));
        let periods = self.counts.iter().map(|&count| costs.by_ref().take(count).sum()).collect();
        Ok((periods, costs.sum::<f64>() - plan.doubt))
    }
}
