//! Shares a run's error probability among its statistical bounds, so that all of them hold together.

use crate::solve::tuning;

/// The share of all bounds but the last ones. Where only retries can need it, they get the second number.
const TESTS: f64 = 0.5;
const RETRIES: f64 = 0.1;

pub struct ErrorBudget {
    significance: f64,
    /// The share that is set aside for tests, once it is known whether there are any, and how many there have been.
    aside: Option<f64>,
    tests: usize,
}

impl ErrorBudget {
    pub fn new(significance: f64) -> Self {
        Self { significance, aside: None, tests: 0 }
    }

    /// The k-th test takes 1 / (k (k + 1)) of what is set aside, and these shares sum to less than 1.
    pub fn for_test(&mut self) -> f64 {
        self.tests += 1;
        self.significance * *self.aside.get_or_insert(TESTS) / (self.tests * (self.tests + 1)) as f64
    }

    /// The rest, less what the reference bound gets if there is one.
    pub fn for_last(&mut self, has_reference: bool, may_be_retried: bool) -> f64 {
        let aside = *self.aside.get_or_insert(if may_be_retried { RETRIES } else { 0.0 });
        self.significance * (1.0 - aside) * if has_reference { 1.0 - tuning::REFERENCE_SIGNIFICANCE } else { 1.0 }
    }

    /// If no other bound is statistical, the reference has it all.
    pub fn for_reference(&mut self, is_alone: bool) -> f64 {
        if is_alone {
            return self.significance;
        }
        self.significance * (1.0 - *self.aside.get_or_insert(TESTS)) * tuning::REFERENCE_SIGNIFICANCE
    }
}
