//! The settings that decide which cuts training makes. A policy remembers them, so that it can be resumed.

/// What the cuts in the stage LP approximate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Formulation {
    /// The risk of what follows a decision, with θ minimised out.
    #[default]
    Cuts,
    /// The paper's Q-factor (7.8), with θ as a variable of the LP.
    QFactor,
}

/// The kind of cut for a stage that has integer decisions. Each is dearer than the one before, and at least as high.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum CutKind {
    /// Each of the others in turn, for as long as it moves the bound.
    #[default]
    Auto,
    /// From the duals of the relaxation.
    Benders,
    /// With the same slope, and the highest constant that the integer problem allows.
    Strengthened,
    /// With the slope chosen too, so that the cut is as high as any can be at its state.
    Lagrangian,
}

/// Who solves the stage LPs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LpMode {
    /// Checked warm re-solves, with microlp for first solves and for any that fail their check.
    #[default]
    Auto,
    /// microlp, from scratch, every time.
    Microlp,
}

/// Which of a run's two policies decides. [`Policy::runs`](crate::Policy::runs) says which does so by default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Using {
    /// The policy that values the future by the cuts. It has a decision at every feasible state.
    #[default]
    Cuts,
    /// The policy that steers to the points of the inner bound, and whose value is at most that bound. At a state from
    /// which those points are out of reach, the cuts decide.
    Inner,
}

impl std::fmt::Display for Using {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(if *self == Self::Cuts { "cuts" } else { "inner" })
    }
}

/// The settings that decide which cuts training makes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TrainingSettings {
    pub method: Formulation,
    pub lp: LpMode,
    pub seed: u64,
    /// Paths in a batch. By default this grows with the iteration count.
    pub batch: Option<usize>,
    pub convex_tolerance: f64,
    /// Unlike the others, this may change when training is resumed.
    pub cuts: CutKind,
}

impl Default for TrainingSettings {
    fn default() -> Self {
        Self {
            method: Formulation::Cuts,
            lp: LpMode::Auto,
            seed: 0,
            batch: None,
            convex_tolerance: crate::tolerance::CONVEX,
            cuts: CutKind::Auto,
        }
    }
}

impl TrainingSettings {
    /// The settings of one block of a weakly coupled model.
    pub fn of_block(self, block: usize) -> Self {
        // A block keeps no history to choose its kind of cut by. Lagrangian ones raise its bound more slowly for their time.
        let cuts = if self.cuts == CutKind::Auto { CutKind::Strengthened } else { self.cuts };
        Self {
            method: Formulation::Cuts,
            seed: crate::random::derive(self.seed, block as u64),
            batch: None,
            cuts,
            ..self
        }
    }

    /// The settings in which another recipe differs.
    pub fn difference(&self, other: &Self) -> String {
        let show = |settings: &Self| {
            let Self { method, lp, seed, batch, convex_tolerance, .. } = *settings;
            let batch = batch.map_or("automatic".into(), |batch| batch.to_string());
            [
                format!("method {method:?}"),
                format!("lp {lp:?}"),
                format!("seed {seed}"),
                format!("batch {batch}"),
                format!("convex tolerance {convex_tolerance:e}"),
            ]
        };
        let pairs = show(self).into_iter().zip(show(other)).filter(|pair| pair.0 != pair.1);
        pairs.map(|(own, other)| format!("{own}, not {other}").to_lowercase()).collect::<Vec<_>>().join("; ")
    }
}
