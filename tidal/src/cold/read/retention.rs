//! Refusing reads that need what retention has dropped, so that none gives a partial number.

use std::time::Duration;

use crate::cold::format::meta::LogTotals;
use crate::model::{Buckets, Cutoffs, Day, Error, HalfLife, Result, Tier, Timestamp};
use crate::schema::SignalId;

/// After this many half-lives an event keeps under 1e-12 of its weight, so its time need not be known.
const HALF_LIVES_TO_FADE_OUT: u32 = 40;

/// How far back each tier goes for one signal.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RetentionBounds {
    cutoffs: Cutoffs,
    /// The day of the signal's oldest event. A cutoff before it has taken nothing.
    oldest: Day,
}

impl RetentionBounds {
    pub(crate) fn of(log_totals: &LogTotals, signal: SignalId) -> Self {
        let oldest = match log_totals.signals.get(&signal) {
            Some(activity) => activity.oldest.day(),
            None => Day::MAX,
        };
        Self { cutoffs: log_totals.cutoffs, oldest }
    }

    /// The first day that a tier keeps.
    pub(crate) fn cutoff(&self, tier: Tier) -> Day {
        self.cutoffs[tier]
    }

    /// The tier's cutoff, if the signal has had any event before it.
    pub(crate) fn lost_before(&self, tier: Tier) -> Option<Day> {
        let cutoff = self.cutoffs[tier];
        (self.oldest < cutoff).then_some(cutoff)
    }

    /// Refuses a read that needs a tier from `start` on, if the tier has lost some of that.
    /// `lookback` is how far before its own time such a read starts, and `what` names it.
    pub(crate) fn require(
        &self,
        tier: Tier,
        start: Timestamp,
        lookback: Duration,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        let Some(cutoff) = self.lost_before(tier) else { return Ok(()) };
        if start >= cutoff.start() {
            return Ok(());
        }
        let earliest = cutoff.start().saturating_add(lookback);
        Err(Error::Expired { what: what(), tier, earliest })
    }

    /// Refuses a window at `time` if its tier has lost some of it.
    pub(crate) fn require_window(
        &self,
        window: Buckets,
        time: Timestamp,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        let earlier_minutes = (window.count - 1) * window.grain.minutes();
        let lookback = Duration::from_secs(earlier_minutes as u64 * 60);
        self.require(window.tier(), window.start(time.minute()).start(), lookback, what)
    }

    /// Refuses to work out a score at `time` if days without even a daily row still bear on it.
    pub(crate) fn require_faded(
        &self,
        half_life: HalfLife,
        time: Timestamp,
        what: impl FnOnce() -> String,
    ) -> Result<()> {
        let lookback = half_life.length() * HALF_LIVES_TO_FADE_OUT;
        self.require(Tier::Daily, time.saturating_sub(lookback), lookback, what)
    }

    /// Refuses to add a half-life unless it could be read as of any time from the raw cutoff on.
    pub(crate) fn require_addable(&self, signal: &str, half_life: HalfLife) -> Result<()> {
        let what = || format!("adding {signal}.decay.{half_life}");
        self.require_faded(half_life, self.cutoffs[Tier::Raw].start(), what)
    }
}
