//! Dates, time zones, and when each stage begins.

mod stages;
mod time;
mod zone;

pub use stages::Calendar;
pub use time::*;
