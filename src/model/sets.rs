//! Sets, and families of handles that are indexed by them.

use super::builder::ModelBuilder;
use crate::problem::expr::Expr;
use std::collections::HashMap;
use std::sync::Arc;

/// Named elements in a fixed order.
///
/// ```
/// use riskbound::{ModelBuilder, Set};
///
/// let (plants, costs) = (Set::new(["coal", "gas"]), [30.0, 80.0]);
/// let mut model = ModelBuilder::new(1);
/// let made = model.indexed("made", &plants, |model, name, k| model.control(name).min(0.0).max(100.0).cost(costs[k]).add());
/// model.constraint("demand", made.sum().equals(150.0));
/// assert_eq!(made.get("gas"), Some(&made.values()[1]));
///
/// let solution = riskbound::solve(&model.build()?, &riskbound::Options::new())?;
/// let decision = solution.policy().decide(&riskbound::Situation::at_stage(1))?;
/// assert_eq!(decision.control("made[gas]"), Some(50.0));
/// # Ok::<(), riskbound::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Set(Arc<(Vec<String>, HashMap<String, usize>)>);

impl Set {
    /// A set of these elements. Numbers will do, as in `Set::new(1..=24)`.
    pub fn new(elements: impl IntoIterator<Item = impl ToString>) -> Self {
        let names: Vec<String> = elements.into_iter().map(|element| element.to_string()).collect();
        let places = names.iter().cloned().zip(0..).collect();
        Self(Arc::new((names, places)))
    }

    /// Every pair of an element of this set and one of another, named as `coal,2`. The other's element changes fastest.
    #[must_use]
    pub fn product(&self, other: &Self) -> Self {
        Self::new(self.elements().iter().flat_map(|a| other.elements().iter().map(move |b| format!("{a},{b}"))))
    }

    /// The names of the elements.
    pub fn elements(&self) -> &[String] {
        &self.0.0
    }
}

/// One handle or expression for each element of a [`Set`]. [`ModelBuilder::indexed`] makes it.
#[derive(Clone, Debug)]
pub struct Indexed<T> {
    set: Set,
    values: Vec<T>,
}

impl<T> Indexed<T> {
    /// The value for an element.
    pub fn get(&self, element: &str) -> Option<&T> {
        self.set.0.1.get(element).map(|&place| &self.values[place])
    }

    /// The values, in the order of the set.
    pub fn values(&self) -> &[T] {
        &self.values
    }
}

impl<T: Clone + Into<Expr>> Indexed<T> {
    /// The sum over all elements.
    pub fn sum(&self) -> Expr {
        self.sum_where(|_| true)
    }

    /// The sum over the elements whose place in the set passes a test. An empty sum is 0.
    pub fn sum_where(&self, mut test: impl FnMut(usize) -> bool) -> Expr {
        self.values.iter().enumerate().filter(|each| test(each.0)).map(|each| each.1.clone()).sum()
    }
}

impl ModelBuilder {
    /// Calls `make` for each element of a set, with the name `name[element]` and the element's place in the set.
    pub fn indexed<T>(
        &mut self,
        name: &str,
        set: &Set,
        mut make: impl FnMut(&mut Self, String, usize) -> T,
    ) -> Indexed<T> {
        let values =
            set.elements().iter().enumerate().map(|(place, element)| make(self, format!("{name}[{element}]"), place));
        Indexed { set: set.clone(), values: values.collect() }
    }
}
