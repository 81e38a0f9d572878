//! The inner approximation: upper values of the cost-to-go W at chosen post-decision states.
//!
//! W is convex, so any mix of the points is worth at most the same mix of their values.

/// Points of one transition's post-decision state, each with a value that is at least W there.
#[derive(Clone, Debug, Default)]
pub struct Hull {
    pub dimension: usize,
    /// The points, one after the other.
    pub points: Vec<f64>,
    pub values: Vec<f64>,
}

impl Hull {
    pub fn new(dimension: usize) -> Self {
        Self { dimension, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn point(&self, index: usize) -> &[f64] {
        &self.points[index * self.dimension..][..self.dimension]
    }

    pub fn push(&mut self, point: &[f64], value: f64) {
        self.points.extend_from_slice(point);
        self.values.push(value);
    }

    /// The points whose values are finite.
    pub fn finite(&self) -> Self {
        let mut finite = Self::new(self.dimension);
        (0..self.len())
            .filter(|&k| self.values[k].is_finite())
            .for_each(|k| finite.push(self.point(k), self.values[k]));
        finite
    }
}
