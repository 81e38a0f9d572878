//! What all formats share: decoding text, parsing tables, numbers and JSON, and writing files safely.

pub mod atomic;
pub mod json;
mod number;
pub mod table;
pub mod text;

/// The start of every policy file. Its version follows.
pub const POLICY_MAGIC: &[u8] = b"riskbound policy ";
