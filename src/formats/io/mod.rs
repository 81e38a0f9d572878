//! What all formats share: decoding text, parsing tables, numbers and JSON, and writing files safely.

pub mod account;
pub mod atomic;
pub mod clock;
pub mod dates;
pub mod json;
mod known;
pub mod layout;
mod moments;
mod number;
pub mod table;
pub mod text;
mod workbook;

/// The start of every policy file. Its version follows.
pub const POLICY_MAGIC: &[u8] = b"riskbound policy ";
