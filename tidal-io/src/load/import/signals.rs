//! What a database holds of each signal, as far as an import needs to know.
//!
//! Dropping a signal leaves the cursors of its imports behind. So an import that finds a signal with no
//! events gives it a new *birth*, from a counter that only rises, and each import records the counter.
//! One from before a signal's birth then counts for nothing in that signal.

use std::collections::BTreeMap;

use tidal::{Batch, Db, Tier, Timestamp};

use super::cursors::signal_cursor;
use super::span::Span;
use crate::report::Result;

const BIRTHS: &str = "tidal.imports/births";
const EVENTS: &str = "tidal.imports/events";
/// What [`EVENTS`] is once the database's count has differed from it.
const LOST_COUNT: u64 = u64::MAX;
/// The birth of a signal that has no events. No import is as late.
pub(super) const UNBORN: u64 = u64::MAX;

#[derive(Default)]
pub(super) struct StoredSignals {
    /// Those that are written to, and have events or have just been born.
    by_name: BTreeMap<String, StoredSignal>,
    raw_cutoff: Option<Timestamp>,
    births: u64,
    /// How many events imports have added, while the database has just that many.
    imported_events: Option<u64>,
}

struct StoredSignal {
    birth: u64,
    events: u64,
    span: Option<Span>,
}

impl StoredSignals {
    pub(super) fn read(db: &Db) -> Result<Self> {
        let stats = db.stats()?;
        let raw = stats.tiers.iter().find(|tier| tier.tier == Tier::Raw);
        let mut signals = Self {
            raw_cutoff: raw.and_then(|tier| tier.cutoff),
            births: db.cursor(BIRTHS)?.unwrap_or(0),
            ..Self::default()
        };
        for signal in stats.signals {
            let is_derived = signal.left_out.is_some();
            if signal.events > 0 && !is_derived {
                let birth = stored_birth(db, &signal.name)?;
                let span =
                    signal.oldest.zip(signal.newest).map(|(first, last)| Span { first, last });
                let stored = StoredSignal { birth, events: signal.events, span };
                signals.by_name.insert(signal.name, stored);
            }
        }
        let imported = db.cursor(EVENTS)?.unwrap_or(0);
        signals.imported_events = (imported == signals.events()).then_some(imported);
        Ok(signals)
    }

    /// All that they have had, expired ones too.
    pub(super) fn events(&self) -> u64 {
        self.by_name.values().map(|signal| signal.events).sum()
    }

    pub(super) fn has_events(&self, signal: &str) -> bool {
        self.by_name.get(signal).is_some_and(|signal| signal.events > 0)
    }

    /// Whether an import would make the same of each file's past under both.
    pub(super) fn agrees_with(&self, other: &Self) -> bool {
        self.births == other.births
            && self.raw_cutoff == other.raw_cutoff
            && self.by_name.keys().eq(other.by_name.keys())
    }

    /// Whether the count of events shows that none has been removed. Where events also come another
    /// way, it cannot.
    pub(super) fn are_intact(&self) -> bool {
        self.imported_events.is_some()
    }

    pub(super) fn raw_cutoff(&self) -> Option<Timestamp> {
        self.raw_cutoff
    }

    #[inline]
    pub(super) fn is_expired(&self, time: Timestamp) -> bool {
        self.raw_cutoff.is_some_and(|cutoff| time < cutoff)
    }

    /// Whether the signal may have had events in a span that are no longer kept raw.
    #[inline]
    pub(super) fn may_have_expired_in(&self, signal: &str, span: Span) -> bool {
        self.is_expired(span.first)
            && self.span_within(signal, span).is_some_and(|shared| self.is_expired(shared.first))
    }

    /// The part of a span in which the signal may have events.
    pub(super) fn span_within(&self, signal: &str, span: Span) -> Option<Span> {
        self.by_name.get(signal)?.span?.intersection(span)
    }

    pub(super) fn births(&self) -> u64 {
        self.births
    }

    pub(super) fn birth_of(&self, signal: &str) -> u64 {
        self.by_name.get(signal).map_or(UNBORN, |signal| signal.birth)
    }

    /// Gives a new birth to each of these that has no events.
    pub(super) fn start_afresh<'a>(
        &mut self,
        batch: &mut Batch,
        signals: impl Iterator<Item = &'a str>,
    ) {
        let birth = self.births + 1;
        for name in signals {
            if !self.by_name.contains_key(name) {
                self.births = birth;
                self.by_name.insert(name.to_owned(), StoredSignal { birth, events: 0, span: None });
                batch.set_cursor(signal_cursor(name, "birth"), birth);
                batch.set_cursor(BIRTHS, birth);
            }
        }
    }

    /// Leaves each of these the birth that it has had, even if it has no events.
    pub(super) fn keep_births<'a>(
        &mut self,
        db: &Db,
        signals: impl Iterator<Item = &'a str>,
    ) -> Result<()> {
        for name in signals {
            if !self.by_name.contains_key(name) {
                let birth = stored_birth(db, name)?;
                self.by_name.insert(name.to_owned(), StoredSignal { birth, events: 0, span: None });
            }
        }
        Ok(())
    }

    /// Makes a batch count the events that the import has added, up to and with its own.
    pub(super) fn record_added(&self, batch: &mut Batch, added: u64) {
        batch.set_cursor(EVENTS, self.imported_events.map_or(LOST_COUNT, |events| events + added));
    }
}

/// A signal that the first release's imports made has had none.
fn stored_birth(db: &Db, signal: &str) -> Result<u64> {
    Ok(db.cursor(&signal_cursor(signal, "birth"))?.unwrap_or(0))
}
