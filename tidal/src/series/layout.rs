//! What each series of a signal holds.

use super::rings::{RingSizes, WindowStart};
use crate::model::{Buckets, HalfLife, Minute};
use crate::schema::{Declared, Gaps, SignalId};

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
    pub(crate) fn since(&self, window: Buckets, now: Minute) -> Option<WindowStart> {
        let is_whole = |since: &WindowStart| {
            let mut gaps = self
                .gaps
                .rings
                .iter()
                .filter(|(had, _)| had.grain == window.grain && had.count < window.count);
            gaps.all(|&(_, complete_from)| since.start.day() >= complete_from)
        };
        self.rings.since(window, now).filter(is_whole)
    }
}
