//! Risk-averse multistage stochastic control, with an upper bound you can trust.
//!
//! Describe a problem with [`ModelBuilder`] or read one with [`Model::load`], and choose a [`Risk`]. [`solve`] trains
//! a [`Policy`] by stochastic dual dynamic programming, and bounds the optimum from both sides.
//!
//! ```
//! use riskbound::{Expr, ModelBuilder, Options, Outcomes, Situation};
//!
//! // Order before demand is known. What is left costs 0.5 a unit, and what is short costs 4.
//! let mut builder = ModelBuilder::new(4);
//! let demand = builder.noise("demand");
//! builder.outcomes(Outcomes::new([[2.0], [6.0], [9.0], [15.0]]).probabilities([0.2, 0.4, 0.3, 0.1]));
//! let stock = builder.state("stock").initial(3.0).add();
//! let order = builder.control("order").min(0.0).max(10.0).cost(1.0).add();
//! let left = stock + order - demand;
//! builder.next(stock, &left).stage_cost(Expr::max(0.5 * &left, -4.0 * &left));
//! let model = builder.build()?.with_risk("0.5*mean + 0.5*avar(0.25)".parse()?);
//!
//! let solution = riskbound::solve(&model, &Options::new().gap_percent(0.1))?;
//! println!("{}", solution.verdict());
//! assert!(solution.verdict().gap_percent.is_some_and(|gap| gap <= 0.1));
//!
//! let today = solution.policy().decide(&Situation::at_stage(1))?;
//! assert_eq!(today.control("order"), Some(10.0));
//! # Ok::<(), riskbound::Error>(())
//! ```
//!
//! The method is that of Guigues, Shapiro and Cheng, "Risk-Averse Stochastic Optimal Control: an efficiently
//! computable statistical upper bound" (arXiv 2112.09757). Equation numbers in these docs are the paper's.
//!
//! # Features
//! - `cli` (default): the `riskbound` binary.
//! - `report` (default): HTML reports and SVG plots.
//! - `cluster`: training and bounding across machines.

#![forbid(unsafe_code)]
#![deny(missing_docs)]

mod approximation;
mod bounds;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod control;
mod error;
mod formats;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod frontend;
mod graph;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
mod limits;
mod linalg;
mod log;
mod lp;
mod model;
mod parallel;
mod policy;
mod probability;
mod problem;
mod random;
#[cfg(feature = "report")]
mod report;
mod risk;
mod sddp;
mod settings;
mod simulation;
mod solve;
#[doc(hidden)]
pub mod study;
mod subproblem;
#[cfg(any(test, feature = "internals"))]
mod testing;
mod tolerance;
mod trained;
mod tuning;

pub use error::{Error, ErrorKind, Result};
pub use formats::{LoadOptions, WideLayout};
pub use log::{
    Bound, BoundMethod, BoundStatus, BoundSummary, PolicyComparison, RunningPolicy, SampleCheck, SimulatedMean,
    ValueEstimate,
};
pub use model::{
    ControlBuilder, ErrorForm, History, Indexed, Inspection, Model, ModelBuilder, Outcomes, Regimes, Set, StateBuilder,
};
#[cfg(feature = "cluster")]
pub use parallel::Cluster;
pub use parallel::Exchange;
pub use problem::distribution::Distribution;
pub use problem::expr::{Constraint, Control, Data, Expr, State};
#[cfg(feature = "report")]
pub use report::{Comparison, Report};
pub use risk::{Assessment, Risk, RiskMeasure};
pub use sddp::CarryOver;
pub use settings::{CutKind, Formulation, LpMode, Using};
pub use simulation::{Decision, Paths, Scenario, SimulatedPath, SimulatedStage, Situation, Totals, ValuePoint, Vary};
pub use solve::{BoundChoice, Event, Options, Replications, Solution, StopReason, Traffic, resume, solve};

pub use trained::Policy;
// The names of the first release. Re-exports keep `use Method::*` working, which a type alias would not.
pub use {BoundSummary as Verdict, Distribution as Law, Formulation as Method};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
