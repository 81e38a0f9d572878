//! Brent's method, on a bracket found by doubling.

use roots::{Convergency, find_root_brent};

struct Accuracy(f64);

impl Convergency<f64> for Accuracy {
    fn is_root_found(&mut self, y: f64) -> bool {
        y.abs() <= self.0
    }

    fn is_converged(&mut self, a: f64, b: f64) -> bool {
        (a - b).abs() <= 1e-13 * (1.0 + a.abs())
    }

    fn is_iteration_limit_reached(&mut self, iterations: usize) -> bool {
        iterations >= 100
    }
}

/// A point where a nonincreasing function is within `accuracy` of zero, or else the best point seen.
/// Callers must stay correct with an inexact root.
pub fn falling_root(mut function: impl FnMut(f64) -> f64, start: f64, mut step: f64, accuracy: f64) -> f64 {
    // `roots` asks again for the ends of its bracket, so the latest point on each side is kept.
    let mut ends = [(f64::NAN, f64::NAN); 2];
    let mut best = (start, f64::INFINITY);
    let mut evaluate = |x: f64| {
        if let Some(end) = ends.iter().find(|end| end.0 == x) {
            return end.1;
        }
        let y = function(x);
        ends[usize::from(y > 0.0)] = (x, y);
        if y.abs() <= best.1 {
            best = (x, y.abs());
        }
        y
    };
    let (mut near, first) = (start, evaluate(start));
    for _ in 0..if first.abs() <= accuracy { 0 } else { 64 } {
        let far = near + step.copysign(first);
        let value = evaluate(far);
        if value.abs() <= accuracy {
            break;
        }
        if (value > 0.0) != (first > 0.0) {
            // Whatever Brent's method returns, `best` has seen it.
            let _ = find_root_brent(near, far, &mut evaluate, &mut Accuracy(accuracy));
            break;
        }
        (near, step) = (far, 2.0 * step);
    }
    best.0
}
