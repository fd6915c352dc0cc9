//! What the ledger must know of a signal before it has any of its series in memory.

use super::fingerprint::Fingerprint;
use crate::model::{Minute, Timestamp};

pub(crate) struct SignalSummary {
    /// One for each series that exists, and perhaps for some that have been erased.
    pub(crate) fingerprints: Vec<Fingerprint>,
    /// Every event that the signal has had.
    pub(crate) events: u64,
    pub(crate) newest: Timestamp,
    /// The events in each minute that the signal's rings cover, in any order. A minute may repeat.
    pub(crate) minutes: Vec<(Minute, u64)>,
}

/// The summary of a signal that has had no events.
impl Default for SignalSummary {
    fn default() -> Self {
        Self { fingerprints: Vec::new(), events: 0, newest: Timestamp::MIN, minutes: Vec::new() }
    }
}
