//! Chooses which of the nodes after a decision to solve. Of many twins only a few are, and the rest share their cuts.

use super::cutter::{Cutter, Decided};
use crate::settings::CutKind;
use crate::subproblem::SubproblemSolver;

/// The state that an outcome leads to.
pub struct Successor {
    pub node: usize,
    pub state: Vec<f64>,
    /// The highest pooled cut there.
    pub cut: usize,
}

impl Successor {
    /// `None` if the process ends there, or if its value needs no cuts.
    pub fn of(cutter: &Cutter, decided: &Decided, outcome: usize) -> Option<Self> {
        let (policy, graph) = (cutter.nodes.policy, cutter.nodes.policy.graph());
        let transition = &graph.transitions[decided.transition];
        let (node, state) = policy.successor_with(&cutter.nodes.pending, transition, outcome, &decided.point)?;
        (!graph.nodes[node].is_closed_form()).then(|| Self { node, state, cut: decided.outcomes.next[outcome].index })
    }
}

/// A node that could follow, with one of the outcomes that lead to it.
#[derive(Clone, Copy)]
struct Candidate {
    node: usize,
    outcome: usize,
}

/// Cuts each node that can follow a decision, but for the one that the outcome `taken` leads to. `solve` cuts a node by
/// its own LP, and is called for at least `least` twins of each family.
pub fn cut_successors(
    cutter: &mut Cutter,
    decided: &Decided,
    taken: Option<usize>,
    least: usize,
    solver: &mut SubproblemSolver,
    solve: impl Fn(&mut Cutter, Successor, &mut SubproblemSolver),
) {
    let policy = cutter.nodes.policy;
    let (transition, subproblems) = (&policy.graph().transitions[decided.transition], &policy.subproblems);
    let taken = taken.and_then(|outcome| transition.branch(outcome).node);
    let mut others = Vec::new();
    for branches in transition.branches.chunk_by(|a, b| a.node == b.node) {
        let needs_cut = |&node: &usize| Some(node) != taken && !policy.graph().nodes[node].is_closed_form();
        let Some(node) = branches[0].node.filter(needs_cut) else { continue };
        let (first, end) = (branches[0].outcomes.start, branches[branches.len() - 1].outcomes.end);
        others.push(Candidate { node, outcome: first + (cutter.stream.uniform() * (end - first) as f64) as usize });
    }
    let mut solve_at = |cutter: &mut Cutter, outcome: usize| {
        if let Some(successor) = Successor::of(cutter, decided, outcome) {
            solve(cutter, successor, solver);
        }
    };
    for twins in others.chunk_by(|a, b| subproblems.family(a.node).nodes.contains(&b.node)) {
        // Only a Benders cut can be moved from one twin to another.
        let count = match cutter.cut_kind {
            CutKind::Benders => subproblems.family(twins[0].node).solved(twins.len()).max(least),
            _ => twins.len(),
        };
        let is_solved = choose(cutter, twins, count, &decided.outcomes.weights);
        for (twin, _) in twins.iter().zip(&is_solved).filter(|each| *each.1) {
            solve_at(cutter, twin.outcome);
        }
        for (&Candidate { node, outcome }, _) in twins.iter().zip(&is_solved).filter(|each| !*each.1) {
            let Some((_, state)) = transition.successor(outcome, &decided.point) else { continue };
            if !cutter.shared.hand_to(&mut cutter.nodes.pending, node, &state, decided.outcomes.next[outcome].value) {
                solve_at(cutter, outcome);
            }
        }
    }
}

/// Marks `count` twins to solve, mostly by the worst-case weights of their outcomes where those are known.
fn choose(cutter: &mut Cutter, twins: &[Candidate], count: usize, weights: &[f64]) -> Vec<bool> {
    let mut is_solved = vec![count == twins.len(); twins.len()];
    if count < twins.len() {
        let share = cutter.nodes.policy.tuning().training.even_twins;
        let weight = |twin: &Candidate| weights.get(twin.outcome).copied().unwrap_or(1.0);
        let (sum, even) = (twins.iter().map(weight).sum::<f64>().max(f64::MIN_POSITIVE), share / twins.len() as f64);
        let chances: Vec<f64> = twins.iter().map(|twin| (1.0 - share) * weight(twin) / sum + even).collect();
        cutter.stream.resample(&chances, count).into_iter().for_each(|place| is_solved[place] = true);
    }
    is_solved
}
