//! What each series of a signal holds: which scores, and how many buckets.
//!
//! A layout is worked out from the catalog, and says which reads a series can answer by itself.
//! Any other read goes to the cold tier's rollups and raw events.

use super::rings::{RingSizes, WindowStart};
use crate::model::{Buckets, HalfLife, Minute};
use crate::schema::{Declared, Gaps, RingGap, SignalId};

/// What each series of a signal holds.
#[derive(Debug, Clone)]
pub(crate) struct Layout {
    pub(crate) signal: SignalId,
    pub(crate) revision: u32,
    pub(crate) half_lives: Vec<HalfLife>,
    pub(crate) rings: RingSizes,
    pub(crate) gaps: Gaps,
}

impl Layout {
    pub(crate) fn of(declared: &Declared) -> Self {
        Self {
            signal: declared.id,
            revision: declared.revision,
            half_lives: declared.signal.declared_half_lives(),
            rings: RingSizes::of(declared.signal.declared_windows()),
            gaps: declared.gaps.clone(),
        }
    }

    /// Which score is kept for this half-life, if any is.
    #[inline]
    pub(crate) fn column(&self, half_life: HalfLife) -> Option<usize> {
        self.half_lives.iter().position(|&kept| kept == half_life)
    }

    /// Where a window starts at `now`, if the series hold all of it then and ever after.
    #[inline]
    pub(crate) fn window_start(&self, window: Buckets, now: Minute) -> Option<WindowStart> {
        let since = self.rings.window_start(window, now)?;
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
