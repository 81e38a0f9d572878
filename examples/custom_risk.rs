//! A risk measure from nothing but Ψ, its subgradient and Θ. It gets training and every bound.
//!
//! `cargo run --release --example custom_risk`

use riskbound::{BoundChoice, BoundMethod, Model, Options, Risk, RiskMeasure};

/// A certainty equivalent that charges the square of large costs, and gives half credit for small ones:
/// Ψ(z, θ) = θ + (z - θ) / 2 + max(z - θ + 1 / (4 weight), 0)² weight - 1 / (16 weight).
struct SquaredExcess {
    weight: f64,
}

impl SquaredExcess {
    fn excess(&self, z: f64, theta: f64) -> f64 {
        (z - theta + 0.25 / self.weight).max(0.0)
    }
}

impl RiskMeasure for SquaredExcess {
    fn domain(&self) -> Vec<(f64, f64)> {
        vec![(f64::NEG_INFINITY, f64::INFINITY)]
    }

    fn psi(&self, z: f64, theta: &[f64]) -> f64 {
        (z + theta[0]) / 2.0 + self.weight * self.excess(z, theta[0]).powi(2) - 0.0625 / self.weight
    }

    fn subgradient(&self, z: f64, theta: &[f64], theta_slope: &mut [f64]) -> f64 {
        let slope = 0.5 + 2.0 * self.weight * self.excess(z, theta[0]);
        theta_slope[0] = 1.0 - slope;
        slope
    }
}

fn main() -> riskbound::Result<()> {
    let model = Model::load(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/models/inventory/inventory.toml"))?;
    let model = model.with_risk(Risk::custom(SquaredExcess { weight: 0.005 })?);
    for method in [BoundMethod::Exact, BoundMethod::Inner, BoundMethod::Tilted, BoundMethod::Pathwise] {
        let options = Options::new().iterations(300).paths(4000).bound(BoundChoice::Only(method));
        println!("{}", riskbound::solve(&model, &options)?.verdict());
    }
    Ok(())
}
