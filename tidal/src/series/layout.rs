//! What each series of a signal holds: which scores, and how many buckets.
//!
//! A layout is worked out from the catalog, and says which reads a series can answer by itself.
//! Any other read goes to the cold tier's rollups and raw events.

use super::rings::{RingSizes, WindowStart};
use crate::model::{Buckets, Error, HalfLife, Minute, Result, Tier, Timestamp};
use crate::schema::{Declared, Gaps, RingGap, SignalId};

/// What each series of a signal holds.
#[derive(Debug, Clone)]
pub(crate) struct Layout {
    pub(crate) signal: SignalId,
    pub(crate) revision: u32,
    pub(crate) half_lives: Vec<HalfLife>,
    pub(crate) rings: RingSizes,
    pub(crate) gaps: Gaps,
    /// The number of parts that a derived signal's keys have, and 0 for a plain signal.
    pub(crate) key_len: usize,
    /// A derived signal has no event before this.
    pub(crate) since: Timestamp,
    /// A series that has been idle for more nanoseconds than this has expired.
    pub(crate) max_idle: u64,
}

/// The [`Layout::max_idle`] of a signal that does not expire.
const NEVER: u64 = u64::MAX;

impl Layout {
    pub(crate) fn of(declared: &Declared) -> Self {
        Self {
            signal: declared.id,
            revision: declared.revision,
            half_lives: declared.signal.declared_half_lives(),
            rings: RingSizes::of(declared.signal.declared_windows()),
            gaps: declared.gaps.clone(),
            key_len: declared.rule.as_ref().map_or(0, |rule| rule.parts.len()),
            since: declared.signal.since.unwrap_or(Timestamp::MIN),
            max_idle: declared.signal.expire.map_or(NEVER, |idle| idle.as_nanos() as u64),
        }
    }

    #[inline]
    pub(crate) fn is_derived(&self) -> bool {
        self.key_len > 0
    }

    #[inline]
    pub(crate) fn expires(&self) -> bool {
        self.max_idle != NEVER
    }

    /// Whether a series whose newest event is at `newest` has expired by `time`.
    #[inline]
    pub(crate) fn has_expired(&self, newest: Timestamp, time: Timestamp) -> bool {
        time.nanos_since(newest) > self.max_idle
    }

    /// Which score is kept for this half-life, if any is.
    #[inline]
    pub(crate) fn column(&self, half_life: HalfLife) -> Option<usize> {
        self.half_lives.iter().position(|&kept| kept == half_life)
    }

    /// Refuses a window at `time` that starts before a derived signal's events do. `what` names it.
    pub(crate) fn require_window(
        &self,
        window: Buckets,
        time: Timestamp,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        if window.start(time.minute()).start() >= self.since {
            return Ok(());
        }
        let grain = window.grain;
        let last_incomplete =
            grain.bucket(Timestamp::from_nanos(self.since.as_nanos() - 1).minute());
        let earliest = grain.start(last_incomplete + window.count).start();
        Err(self.before_its_start(what(), earliest))
    }

    /// The error for a read that needs events from before [`Layout::since`].
    pub(crate) fn before_its_start(&self, what: String, earliest: Timestamp) -> Error {
        let what = format!("{what}, whose signal counts from {},", self.since);
        Error::Expired { what, tier: Tier::Raw, earliest }
    }

    /// Where a window starts at `now`, if the series hold all of it then and ever after.
    #[inline]
    pub(crate) fn window_start(&self, window: Buckets, now: Minute) -> Option<WindowStart> {
        let since = self.rings.window_start(window, now)?;
        if since.start.start() < self.since {
            return None;
        }
        for &RingGap { had, complete_from } in &self.gaps.rings {
            // The buckets that were added to a ring lack what had expired by then.
            let needs_added_buckets = had.grain == window.grain && had.count < window.count;
            if needs_added_buckets && since.start.day() < complete_from {
                return None;
            }
        }
        Some(since)
    }
}
