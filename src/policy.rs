//! The public face of a trained policy. Each method hands its work to the module that owns it.

use crate::control::RunControl;
use crate::error::Result;
use crate::formats;
use crate::log::{Bound, BoundSummary, Evidence};
use crate::settings::Using;
use crate::simulation::{Decision, Paths, SimulatedPath, Simulator, Situation};
use crate::trained::Policy;
use crate::{parallel, sddp};
use std::path::Path;

impl Policy {
    /// The decision in a situation.
    pub fn decide(&self, situation: &Situation) -> Result<Decision> {
        let simulator = Simulator::new(self, situation.using)?;
        let decision = simulator.decide(situation)?;
        if decision.out_of_reach {
            return simulator.beyond_reach(sddp::cuts_for_all_states(self)?).decide(situation);
        }
        Ok(decision)
    }

    /// Simulates paths, and hands each to `visit` in order. Memory does not grow with their number.
    ///
    /// The mean of the totals is not a bound on a risk-averse objective.
    ///
    /// ```
    /// use riskbound::{Model, Options, Paths};
    ///
    /// let model = Model::load("examples/models/inventory/inventory.toml")?;
    /// let policy = riskbound::solve(&model, &Options::new())?.into_policy();
    /// let mut totals = Vec::new();
    /// policy.simulate(&Paths::in_sample(100), |path| {
    ///     totals.push(path.total);
    ///     Ok::<(), riskbound::Error>(())
    /// })?;
    /// assert_eq!(totals.len(), 100);
    /// # Ok::<(), riskbound::Error>(())
    /// ```
    pub fn simulate<'a, E: From<crate::error::Error>>(
        &'a self,
        paths: &Paths,
        visit: impl FnMut(SimulatedPath<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.simulate_until(paths, RunControl::unlimited(), visit)
    }

    /// [`Self::simulate`], which leaves out the paths that there is no time for.
    pub(crate) fn simulate_until<'a, E: From<crate::error::Error>>(
        &'a self,
        paths: &Paths,
        control: RunControl,
        visit: impl FnMut(SimulatedPath<'a>) -> Result<(), E>,
    ) -> Result<(), E> {
        Simulator::new(self, paths.using)?.simulate(paths, control, visit)
    }

    /// The value and the marginal value of one state over its range, at each stage and in each regime.
    ///
    /// ```
    /// use riskbound::{Model, Options, Vary};
    ///
    /// let model = Model::load("examples/models/inventory/inventory.toml")?;
    /// let policy = riskbound::solve(&model, &Options::new())?.into_policy();
    /// let curve = policy.values(&Vary::state("stock").at_stage(1).min(0.0).max(10.0).points(3))?;
    /// assert!(curve[0].marginal_value <= curve[2].marginal_value);
    /// # Ok::<(), riskbound::Error>(())
    /// ```
    pub fn values(&self, vary: &crate::simulation::Vary) -> Result<Vec<crate::simulation::ValuePoint>> {
        self.values_until(vary, RunControl::unlimited())
    }

    pub(crate) fn values_until(
        &self,
        vary: &crate::simulation::Vary,
        control: RunControl,
    ) -> Result<Vec<crate::simulation::ValuePoint>> {
        parallel::in_some_pool(|| {
            let simulator = Simulator::new(self, Some(Using::Cuts))?;
            let points = simulator.values(vary, control)?;
            // Other cuts take long to make, so work that has a deadline does without those points.
            match (points.iter().any(|point| point.out_of_reach), control.signal.deadline) {
                (true, None) => simulator.beyond_reach(sddp::cuts_for_all_states(self)?).values(vary, control),
                _ => Ok(points.into_iter().filter(|point| !point.out_of_reach).collect()),
            }
        })
    }

    /// The cuts as CSV, with a column for each state, for a dispatch model to value its final states by.
    /// `docs/how-to/hand-over.md` describes the columns.
    pub fn cuts_csv(&self) -> Result<String> {
        formats::cuts::to_csv(sddp::cuts_for_all_states(self)?, false)
    }

    /// The same with the cuts of each block, and a column `block`. A policy that [has blocks](Self::has_blocks) owes
    /// most of its quality to those.
    pub fn cuts_with_blocks_csv(&self) -> Result<String> {
        formats::cuts::to_csv(if self.has_blocks() { &self.outer } else { sddp::cuts_for_all_states(self)? }, true)
    }

    /// Whether the model fell apart into weakly coupled blocks, and the policy decides by the sum of their cuts.
    pub fn has_blocks(&self) -> bool {
        self.outer.blocks.is_some()
    }

    /// Runs the validation scenarios of a StochOptFormat model, and returns that format's result file.
    pub fn validation_result(&self) -> Result<String> {
        formats::sof::validation_result(self)
    }

    /// Where the optimum lies, by the bounds of the run that trained this policy.
    pub fn verdict(&self) -> BoundSummary {
        self.evidence().summary()
    }

    /// Every bound that the run computed beside the cuts' own, oldest first.
    pub fn bounds(&self) -> &[Bound] {
        &self.log.bounds
    }

    /// The cuts' bound in the model's sense, after each batch of iterations from when it was finite.
    pub fn history(&self) -> impl Iterator<Item = (usize, f64)> {
        let history = self.training.history.iter();
        history.filter_map(|&(iterations, bound)| Some((iterations, self.model().in_own_sense(bound)?)))
    }

    /// Writes the model, the measures and the cuts to one file. An earlier file stays whole until the new one is.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        formats::policy::save(self, path.as_ref())
    }

    /// Reads a file that [`Self::save`] wrote, in this release or an earlier one.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        parallel::in_some_pool(|| formats::policy::load(path, None))
    }

    /// [`Self::load`], on this many threads in place of one for each core.
    pub fn load_with_threads(path: impl AsRef<Path>, threads: usize) -> Result<Self> {
        let path = path.as_ref();
        parallel::pool(Some(threads))?.install(|| Self::load(path))
    }

    /// [`Self::load`] for decisions at one stage or date, which spares building the LPs of the others. It is for nothing else:
    /// the cuts of those have lost their bases.
    #[cfg(feature = "cli")]
    pub(crate) fn load_for_stage(path: &Path, stage: Option<&str>) -> Result<Self> {
        parallel::in_some_pool(|| formats::policy::load(path, stage))
    }

    pub(crate) fn evidence(&self) -> Evidence<'_> {
        let crate::log::Progress { iterations, passes, lower_bound, allowance, .. } = self.training.progress;
        let inner_bound = self.inner.as_ref().map(|inner| inner.bound);
        Evidence {
            model: self.model(),
            lower_bound,
            log: &self.log,
            iterations,
            passes,
            is_curved: self.outer.subproblems.sizes().is_curved,
            allowance,
            inner_bound,
            has_settled_below: sddp::has_settled_below(self),
        }
    }
}

impl std::fmt::Debug for Policy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Policy({:?}, {} iterations)", self.model(), self.iterations())
    }
}
