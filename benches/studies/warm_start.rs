//! Times a cold start and a start from an earlier policy to the same lower bound, on one thread.
//!
//! `cargo run --release --example warm_start -- OLD_MODEL SECONDS NEW_MODEL SHIFT [NEW_MODEL SHIFT ..]`. The old model
//! and each cold start train for that many seconds, and the bound that the cold start reaches is the target.

mod trace;

use riskbound::{BoundChoice, Model, Options};
use std::sync::Arc;
use std::time::Duration;
use trace::{Outcome, seconds_to, train};

fn main() -> Outcome<()> {
    let [old, seconds, changes @ ..] = &std::env::args().skip(1).collect::<Vec<_>>()[..] else {
        return Err("usage: warm_start OLD_MODEL SECONDS NEW_MODEL SHIFT [NEW_MODEL SHIFT ..]".into());
    };
    let limit = Duration::try_from_secs_f64(seconds.parse()?)?;
    let options = Options::new().threads(1).bound(BoundChoice::None).time_limit(limit);
    let policy = Arc::new(train(&Model::load(old)?, options.clone())?.0.into_policy());
    for change in changes.chunks_exact(2) {
        let model = Model::load(&change[0])?;
        let cold = train(&model, options.clone())?.1;
        let warm = train(&model, options.clone().start_from(policy.clone()).shift(change[1].parse()?))?.1;
        let best = cold.last().ok_or("the cold start has no bound")?.1;
        for short_by in [0.01, 0.001, 0.0] {
            let target = best - short_by * best.abs();
            let (cold, warm) = (seconds_to(&cold, target), seconds_to(&warm, target));
            println!("{}: to {target:.5e}, cold {cold:.2} s, warm {warm:.2} s, ratio {:.1}", change[0], cold / warm);
        }
    }
    Ok(())
}
