//! The small slot: one cache line, for a series that has had at most three events.
//!
//! It has no second line for stamps. The word that would hold the count has them instead, each as
//! its distance from the newest event, and the count is how many there are.
//!
//! ```text
//! 63   62      42   41      21   20       0
//! |  | third      | second     | first     |     minutes before the newest, plus 1; 0 for none
//! ```
//!
//! A fourth event moves the series to a full slot, and the index is pointed at that. The small one
//! never changes again, so a reader that has just found it sees the series as it was a moment before.

use super::layout::{NO_STAMP, STAMPS, stamp_of};
use crate::model::Minute;
use crate::series::SeriesState;

/// The most events that a small slot can have.
pub(super) const EVENTS: usize = 3;
const BITS: usize = 21;
/// Stands for any event this far back or further, which is beyond the longest ring.
const LONG_AGO: u64 = (1 << BITS) - 1;

#[derive(Clone, Copy)]
pub(super) struct SmallStamps(pub(super) u64);

impl SmallStamps {
    pub(super) const NONE: Self = Self(0);

    /// Whether a small slot can hold a state.
    pub(super) fn can_hold(state: &SeriesState) -> bool {
        let recent = state.recent.iter().map(|(_, tally)| tally.count).fold(0, u64::saturating_add);
        (recent..=EVENTS as u64).contains(&state.totals.tally.count)
    }

    #[inline(always)]
    fn field(self, place: usize) -> u64 {
        self.0 >> (place * BITS) & LONG_AGO
    }

    /// Those in use come first.
    #[inline(always)]
    pub(super) fn len(self) -> usize {
        (0..EVENTS).filter(|&place| self.field(place) != 0).count()
    }

    /// The stamps as a quiet series has them, given the minute of the newest event.
    #[inline(always)]
    pub(super) fn unpack(self, newest: Minute) -> [u32; STAMPS] {
        let mut stamps = [NO_STAMP; STAMPS];
        for (place, stamp) in stamps.iter_mut().enumerate().take(EVENTS) {
            let field = self.field(place);
            if field != 0 {
                *stamp = stamp_of(Minute(newest.0 - (field - 1) as i64));
            }
        }
        stamps
    }

    /// The same events, once the newest has moved on by some minutes.
    #[inline]
    pub(super) fn aged(self, minutes: u64) -> Self {
        (0..self.len()).fold(Self::NONE, |aged, place| {
            aged.with((self.field(place) - 1).saturating_add(minutes))
        })
    }

    /// These and one more event, which is some minutes before the newest. There must be room.
    #[inline]
    pub(super) fn with(self, minutes_before: u64) -> Self {
        debug_assert!(self.len() < EVENTS);
        Self(self.0 | minutes_before.saturating_add(1).min(LONG_AGO) << (self.len() * BITS))
    }
}
