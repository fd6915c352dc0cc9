//! Refusing reads that need what retention has dropped.

use std::time::Duration;

use crate::cold::format::meta::LogTotals;
use crate::model::{Buckets, Cutoffs, Day, Error, HalfLife, Result, Tier, Timestamp};
use crate::schema::SignalId;

/// After this many half-lives an event keeps under 1e-12 of its weight, so its time need not be known.
const FADED_OUT: u32 = 40;

/// How far back each tier goes for one signal.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RetentionBounds {
    pub(crate) cutoffs: Cutoffs,
    oldest: Day,
}

impl RetentionBounds {
    pub(crate) fn of(log_totals: &LogTotals, signal: SignalId) -> Self {
        let oldest =
            log_totals.signals.get(&signal).map_or(Day::MAX, |activity| activity.oldest.day());
        Self { cutoffs: log_totals.cutoffs, oldest }
    }

    /// The tier's cutoff, if the signal has had any event before it.
    pub(crate) fn lost_before(&self, tier: Tier) -> Option<Day> {
        Some(self.cutoffs[tier]).filter(|&cutoff| self.oldest < cutoff)
    }

    /// Refuses a read from `start` if the tier has lost some of it. `earliest` says what time
    /// would work, given the first that is kept.
    pub(crate) fn require(
        &self,
        tier: Tier,
        start: Timestamp,
        what: impl FnOnce() -> String,
        earliest: impl FnOnce(Timestamp) -> Timestamp,
    ) -> Result<()> {
        match self.lost_before(tier).map(Day::start) {
            Some(kept) if start < kept => {
                Err(Error::Expired { what: what(), tier, earliest: earliest(kept) })
            }
            _ => Ok(()),
        }
    }

    /// Refuses a window at `time` if its tier has lost some of it.
    pub(crate) fn require_window(
        &self,
        buckets: Buckets,
        time: Timestamp,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        let span = Duration::from_secs((buckets.grain.start(buckets.count - 1).0 * 60) as u64);
        self.require(buckets.tier(), buckets.start(time.minute()).start(), what, |kept| {
            kept.saturating_add(span)
        })
    }

    /// A half-life that has been added can be read as of any time from the raw cutoff on.
    pub(crate) fn require_addable(&self, signal: &str, half_life: HalfLife) -> Result<()> {
        let what = || format!("adding {signal}.decay.{half_life}");
        self.require_faded(half_life, self.cutoffs[Tier::Raw].start(), what)
    }

    /// Refuses to work out a score at `time` if days without even a daily row still bear on it.
    pub(crate) fn require_faded(
        &self,
        half_life: HalfLife,
        time: Timestamp,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        let span = half_life.length() * FADED_OUT;
        self.require(Tier::Daily, time.saturating_sub(span), what, |kept| kept.saturating_add(span))
    }
}
