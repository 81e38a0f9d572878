//! The records of version 2 of the policy file. `docs/policy-file.md` describes them.
//!
//! Cuts are attached to nodes and variables by name, so a file keeps its meaning when the compiler numbers things
//! differently. Never rename or remove a field. The binary records are read by position, so they cannot grow either.

use crate::error::Error;
use serde::{Deserialize, Serialize};
use std::borrow::Cow;

/// A file's contents, less its problem.
pub struct Contents<'a> {
    pub header: Header,
    /// The bytes of each of the header's sections.
    pub bodies: Vec<Cow<'a, [u8]>>,
}

#[derive(Serialize, Deserialize)]
pub struct Header {
    pub risks: Vec<String>,
    pub settings: Settings,
    pub progress: Progress,
    pub unfinished: Option<Progress>,
    pub history: Vec<(usize, Option<f64>)>,
    pub bounds: Vec<Bound>,
    pub confidence: Option<f64>,
    pub sections: Vec<Section>,
    /// Whether the file holds the inner policy, with a section of points for each section of cuts of W.
    #[serde(default)]
    pub inner: bool,
    /// Whether the policy decides by one LP over all stages, as that of a model with no uncertainty may.
    #[serde(default)]
    pub looks_ahead: bool,
    /// With integers, how many decisions after its own each one looks ahead to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tree_depth: Option<usize>,
    /// The policy that decides by default: `cuts` or `inner`. It is the cuts if this is absent.
    #[serde(default)]
    pub runs: Option<String>,
    #[serde(default)]
    pub comparison: Option<Comparison>,
    #[serde(default)]
    pub estimate: Option<Estimate>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sample_check: Option<SampleCheck>,
    /// Whether two certified bounds have crossed. If this is absent, the note of a withdrawn bound tells.
    #[serde(default)]
    pub crossed: Option<bool>,
    /// Whether a kinked terminal cost stands in the last LP as it is, and how often a decision is checked.
    #[serde(default)]
    pub exact_terminal_cost: bool,
    #[serde(default)]
    pub decision_checks: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub blocks: Option<Blocks>,
}

/// The relaxation that the cuts of the blocks belong to.
#[derive(Serialize, Deserialize)]
pub struct Blocks {
    /// The states and controls of each block. One more block, the last, has all the others.
    pub names: Vec<Vec<String>>,
    pub progress: Vec<Progress>,
    pub prices: Vec<Price>,
    pub weights: Vec<Weights>,
    pub radius: f64,
    pub revisions: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Price {
    pub node: NodeKey,
    pub coupling: String,
    pub price: f64,
}

/// The fixed weights of the outcomes that follow a node.
#[derive(Serialize, Deserialize)]
pub struct Weights {
    pub node: NodeKey,
    pub weights: Vec<f64>,
    pub penalty: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Comparison {
    pub paths: usize,
    pub cuts: f64,
    pub inner: f64,
    pub standard_error: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Estimate {
    pub value: f64,
    pub standard_error: f64,
    pub paths: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SampleCheck {
    pub own: Option<Estimate>,
    pub fresh: Option<Estimate>,
    pub failure: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Settings {
    /// `cuts` or `q-factor`.
    pub method: String,
    /// `auto` or `microlp`.
    pub lp: String,
    pub seed: u64,
    pub batch: Option<usize>,
    pub convex_tolerance: f64,
    /// `auto`, `benders`, `strengthened` or `lagrangian`.
    #[serde(default)]
    pub cuts: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Progress {
    pub iterations: usize,
    pub passes: u64,
    pub lower_bound: Option<f64>,
    #[serde(default)]
    pub allowance: f64,
    #[serde(default)]
    pub inherited: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Bound {
    pub method: String,
    /// `cuts` or `inner`. If it is absent, the method `inner` is for the inner policy, and any other for the cuts.
    #[serde(default)]
    pub policy: Option<String>,
    pub value: Option<f64>,
    pub status: String,
    pub confidence: Option<f64>,
    pub iterations: usize,
    #[serde(default)]
    pub passes: Option<u64>,
    pub note: String,
}

/// Names a node. The root has stage 0.
#[derive(Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NodeKey {
    pub stage: usize,
    /// The regime or node name. Empty where a stage has only one.
    pub name: String,
    /// Whether the node only values the final state.
    pub terminal: bool,
    /// Whether the node is the second of its stage, for the controls that see the noise.
    #[serde(default)]
    pub recourse: bool,
    /// For such a node, the next stage's regime if that is drawn together with the noise.
    #[serde(default)]
    pub next_regime: Option<String>,
    /// Where each outcome of the noise is a node of its own, the outcome's place in the list, from 0.
    pub outcome: Option<usize>,
}

/// A quantity that a coordinate of a cut may depend on.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Variable {
    State(String),
    Control(String),
    Noise(String),
    /// The value that a state takes at the next stage.
    Next(String),
    /// A part of the risk measure's parameter θ.
    Theta(usize),
}

/// One coordinate of a cut, as a weighted sum of variables.
pub type Coordinate = Vec<(Variable, f64)>;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// A list of [`Cut`]s of V.
    ValueFunction,
    /// A list of [`Cut`]s of W.
    CostToGo,
    /// A list of [`FeasibilityCut`]s.
    Feasibility,
    /// A list of [`Point`]s above W.
    Points,
}

/// Says what a binary section holds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Section {
    pub kind: Kind,
    pub node: NodeKey,
    /// The block that the cuts belong to, from 0. Joint cuts have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub block: Option<usize>,
    pub coordinates: Vec<Coordinate>,
    /// The size of the pool after its last cut selection.
    pub selected: usize,
    /// A hash of the LP that the bases in the section belong to, in hexadecimal.
    pub lp: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Cut {
    pub id: u64,
    pub intercept: f64,
    pub slope: Vec<f64>,
    pub point: Vec<f64>,
    pub basis: Vec<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct FeasibilityCut {
    pub id: u64,
    pub intercept: f64,
    pub slope: Vec<f64>,
    pub conflict: String,
    pub carriers: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct Point {
    pub value: f64,
    pub point: Vec<f64>,
}

/// The error for a file whose checksum is right, but whose contents are not.
pub fn malformed(what: impl std::fmt::Display) -> Error {
    Error::input(format!("the policy file is malformed: {what}"))
}
