//! The cuts of one backward pass, before they join the pools.
//!
//! The passes of a batch run side by side. Each sees the pools and its own cuts only, so the result does not depend on
//! which thread is faster.

use super::feasibility::FeasibilityCut;
use super::pool::Cut;
use serde::{Deserialize, Serialize};

/// Cuts, each with the node or transition that owns it.
#[derive(Default, Serialize, Deserialize)]
pub struct CutList {
    pub cuts: Vec<(usize, Cut)>,
    /// Chains through each owner's cuts. Entries are indices plus one.
    #[serde(skip)]
    latest: Vec<u32>,
    #[serde(skip)]
    earlier: Vec<u32>,
}

impl CutList {
    pub fn push(&mut self, owner: usize, cut: Cut) {
        if self.latest.len() <= owner {
            self.latest.resize(owner + 1, 0);
        }
        self.cuts.push((owner, cut));
        self.earlier.push(std::mem::replace(&mut self.latest[owner], self.cuts.len() as u32));
    }

    /// An owner's cuts, with their indices.
    pub fn of(&self, owner: usize) -> impl Iterator<Item = (usize, &Cut)> {
        let index = |link: u32| (link as usize).checked_sub(1);
        let first = self.latest.get(owner).copied().and_then(index);
        std::iter::successors(first, move |&at| index(self.earlier[at])).map(|at| (at, &self.cuts[at].1))
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct PendingCuts {
    pub value_function: CutList,
    pub cost_to_go: CutList,
    pub feasibility_cuts: Vec<(usize, FeasibilityCut)>,
    last_id: u64,
}

impl PendingCuts {
    /// Ids rise with the pass, and are never zero.
    pub fn first_id(pass: u64) -> u64 {
        (pass + 1) << 28
    }

    pub fn new(pass: u64) -> Self {
        Self { last_id: Self::first_id(pass), ..Self::default() }
    }

    /// Makes room for this many more cuts of each kind.
    pub fn reserve(&mut self, count: usize) {
        for list in [&mut self.value_function, &mut self.cost_to_go] {
            list.cuts.reserve(count);
            list.earlier.reserve(count);
        }
    }

    pub fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}
