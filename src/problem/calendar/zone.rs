//! A time zone, from the database that is built into the program, so that a model means the same on every machine.

use super::time::{civil, moment};
use crate::error::{Error, Result, suggestion};
use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};
use std::sync::{Mutex, PoisonError};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Zone(&'static TimeZone);

impl Zone {
    pub fn named(name: &str) -> Result<Self> {
        /// Each zone is kept once and for good, so that a calendar can be copied.
        static KNOWN: Mutex<Vec<Zone>> = Mutex::new(Vec::new());
        let database = TimeZoneDatabase::bundled();
        let zone = database.get(name.trim()).ok().filter(|zone| zone.iana_name().is_some()).ok_or_else(|| {
            let advice = suggestion(name, database.available().map(|own| own.to_string()));
            let advice = if advice.contains("did you mean") { &advice } else { "; write it as in `Europe/Berlin`" };
            Error::input(format!("unknown time zone `{name}`{advice}"))
        })?;
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        let found = known.iter().copied().find(|own| own.0.iana_name() == zone.iana_name());
        Ok(found.unwrap_or_else(|| {
            known.push(Self(Box::leak(Box::new(zone))));
            known[known.len() - 1]
        }))
    }

    pub fn name(self) -> &'static str {
        self.0.iana_name().unwrap_or_default()
    }

    /// What its clocks show at a moment of UTC.
    pub fn local(self, instant: i64) -> i64 {
        let offset = Timestamp::from_second(instant).map_or(Offset::UTC, |time| self.0.to_offset(time));
        instant + i64::from(offset.seconds())
    }

    /// The moment of UTC at which its clocks show a time. Of two, it is the earlier.
    pub fn instant(self, local: i64) -> i64 {
        self.0.to_timestamp(civil(local)).map_or(local, |time| moment(Offset::UTC.to_datetime(time)))
    }
}
