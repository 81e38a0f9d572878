//! Runs a policy on fresh draws from the laws that its outcomes are a sample of.

use crate::bounds::path_length;
use crate::control::RunControl;
use crate::error::Error;
use crate::log::{SampleCheck, SimulatedMean};
use crate::simulation::{Paths, Totals};
use crate::trained::Policy;

/// The check takes as many paths as fit into this many small LPs, or one for this many iterations, within these limits.
const LPS: f64 = 1e4;
const ITERATIONS_PER_PATH: usize = 16;
const PATHS: (usize, usize) = (32, 1000);

pub fn usual_paths(policy: &Policy) -> usize {
    let affordable = LPS / (path_length(&policy.outer) * policy.outer.subproblems.sizes().lp_weight);
    (affordable as usize).max(policy.iterations() / ITERATIONS_PER_PATH).clamp(PATHS.0, PATHS.1)
}

/// The mean total of as many of some paths as there is time for. `None` if that is fewer than two.
pub fn mean_of(policy: &Policy, paths: Paths, control: RunControl) -> Result<Option<SimulatedMean>, Error> {
    let mut totals = Totals::new(policy.model(), 1.0)?;
    policy.simulate_until(
        &paths.seed(policy.settings.seed).threads(rayon::current_num_threads()),
        control,
        |path| {
            totals.add(path.total);
            Ok::<_, Error>(())
        },
    )?;
    Ok(totals.standard_error().map(|standard_error| SimulatedMean {
        mean: totals.mean(),
        standard_error,
        paths: totals.count(),
    }))
}

/// `None` if the outcomes are no sample. The fresh paths end by `halfway` if the sample needs paths too.
pub fn run(policy: &Policy, halfway: RunControl, control: RunControl) -> Option<SampleCheck> {
    policy.model().problem.sample_size()?;
    let (count, estimate) = (usual_paths(policy), policy.log.estimate.filter(|_| policy.model().is_risk_neutral()));
    let fresh = mean_of(policy, Paths::out_of_sample(count), if estimate.is_some() { control } else { halfway });
    let own = match estimate {
        Some(own) => Some(SimulatedMean { mean: own.value, standard_error: own.standard_error, paths: own.paths }),
        None => mean_of(policy, Paths::in_sample(count), control).ok().flatten(),
    };
    Some(SampleCheck { own, failure: fresh.as_ref().err().map(ToString::to_string), fresh: fresh.ok().flatten() })
}
