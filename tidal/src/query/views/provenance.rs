//! What a view has been through, which decides whether it can stand in for a scan.

use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Cutoffs, Tier, Timestamp};
use crate::query::group::Grouper;
use crate::query::plan::Regrouping;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Provenance {
    /// No event in the view is older.
    oldest: Timestamp,
    /// Whether it may hold events that have been erased, or whose signal has been dropped.
    has_lost_events: bool,
    /// Rows that its filter skipped for a wrong type. They are in no group.
    skipped_rows: i64,
    /// Keys that are null only because of a wrong type, which a scan would tell apart.
    wrong_keys: i64,
}

impl Provenance {
    /// That of no rows.
    pub(super) const EMPTY: Self =
        Self { oldest: Timestamp::MAX, has_lost_events: false, skipped_rows: 0, wrong_keys: 0 };

    /// That of the rows that a grouper has taken, of which the oldest has this time.
    pub(super) fn of(grouper: &Grouper<'_>, oldest: Timestamp) -> Self {
        let skipped = grouper.skipped();
        Self {
            oldest,
            has_lost_events: false,
            skipped_rows: skipped.rows,
            wrong_keys: skipped.keys,
        }
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.oldest = self.oldest.min(other.oldest);
        self.has_lost_events |= other.has_lost_events;
        self.skipped_rows += other.skipped_rows;
        self.wrong_keys += other.wrong_keys;
    }

    pub(super) fn note_lost_events(&mut self) {
        self.has_lost_events = true;
    }

    pub(crate) fn skipped_rows(&self) -> i64 {
        self.skipped_rows
    }

    /// Whether the view has just the rows that a scan would find.
    pub(crate) fn equals_scan(&self, cutoffs: Cutoffs) -> bool {
        !self.has_lost_events && self.oldest.day() >= cutoffs[Tier::Raw]
    }

    /// Whether regrouping the view gives just what a scan would, down to the count of what is
    /// skipped.
    pub(crate) fn allows(&self, regrouping: &Regrouping, cutoffs: Cutoffs) -> bool {
        // A further filter could not tell how many of the skipped rows it would have refused.
        let can_count_skipped = self.skipped_rows == 0 || regrouping.filter.is_empty();
        // A key that was wrong is kept as null, and the two give different results.
        let can_use_keys = self.wrong_keys == 0 || regrouping.takes_keys_as_they_are();
        self.equals_scan(cutoffs) && can_count_skipped && can_use_keys
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_signed(self.oldest.as_nanos());
        out.push(self.has_lost_events.into());
        out.put_signed(self.skipped_rows);
        out.put_signed(self.wrong_keys);
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            oldest: Timestamp::from_nanos(reader.signed()?),
            has_lost_events: reader.u8()? != 0,
            skipped_rows: reader.tally()?,
            wrong_keys: reader.tally()?,
        })
    }
}
