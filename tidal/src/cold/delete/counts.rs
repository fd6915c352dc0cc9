//! Taking deleted events out of what is counted over all of a signal's entities.

use crate::cold::format::keys::{Key, MINUTES, STATE};
use crate::cold::format::meta::{Activity, Meta};
use crate::cold::format::minutes;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::read::snapshot::Snapshot;
use crate::model::{Day, Minute, Result, Tier, Timestamp};
use crate::schema::SignalId;
use crate::series::{Layout, SignalSummary};

/// One signal's counts, less those of its deleted events.
pub(super) struct CorrectedCounts<'a> {
    /// It has the corrected instants, and the counts by minute as they were.
    pub(super) snapshot: &'a Snapshot<'a>,
    pub(super) signal: SignalId,
    /// In order.
    pub(super) deleted: &'a [Timestamp],
}

impl CorrectedCounts<'_> {
    fn deleted_by_day(&self) -> impl Iterator<Item = (Day, u64)> {
        let by_day = self.deleted.chunk_by(|a, b| a.day() == b.day());
        by_day.map(|times| (times[0].day(), times.len() as u64))
    }

    /// The days from `first` on that had events, in order.
    fn stored_days(&self, first: Day) -> Result<Vec<Day>> {
        let store = self.snapshot.store();
        let end = Key::tagged(MINUTES).signal(self.signal).end();
        let mut days = Vec::new();
        for row in store.scan(STATE, &minutes::counts_key(self.signal, first), &end)? {
            let (_, value) = row?;
            days.push(store.decoded(STATE, minutes::day_of(&value))?);
        }
        Ok(days)
    }

    /// Each minute of a day that still has events, in order, with how many.
    fn minutes_of(&self, day: Day) -> Result<Vec<(Minute, u64)>> {
        let mut counts = self.snapshot.stored_minutes(self.signal, day..=day)?;
        for (minute, count) in &mut counts {
            let start = self.deleted.partition_point(|time| time.minute() < *minute);
            let end = self.deleted.partition_point(|time| time.minute() <= *minute);
            *count = count.saturating_sub((end - start) as u64);
        }
        counts.retain(|&(_, count)| count > 0);
        Ok(counts)
    }

    /// Adds the rows that replace the counts by minute of each day that has lost events.
    pub(super) fn put_rows(&self, rows: &mut SortedRows) -> Result<()> {
        for (day, _) in self.deleted_by_day() {
            let key = minutes::counts_key(self.signal, day);
            let counts = self.minutes_of(day)?;
            if counts.is_empty() {
                rows.delete(&key);
                continue;
            }
            let checkpoint = self.snapshot.meta().checkpoint;
            rows.put(&key, |out| minutes::encode_counts(checkpoint, day, counts.into_iter(), out));
        }
        Ok(())
    }

    /// Corrects the signal's activity and the counts of the tiers' partitions.
    pub(super) fn correct(&self, meta: &mut Meta) -> Result<()> {
        for (day, events) in self.deleted_by_day() {
            for tier in Tier::ALL {
                meta.partitions[tier].uncount(day, events);
            }
        }
        let signals = &mut meta.log_totals.signals;
        let Some(activity) = signals.get_mut(&self.signal) else { return Ok(()) };
        *activity = self.corrected_activity(*activity)?;
        if activity.events == 0 {
            signals.remove(&self.signal);
            meta.series.remove(&self.signal);
        }
        Ok(())
    }

    fn corrected_activity(&self, old: Activity) -> Result<Activity> {
        let events = old.events.saturating_sub(self.deleted.len() as u64);
        let mut new = Activity { events, ..old };
        let days = || self.stored_days(Day::MIN).map(Vec::into_iter);
        if events > 0
            && self.deleted.first() == Some(&old.oldest)
            && let Some(&(minute, _)) = self.first_day_with_events(days()?)?.first()
        {
            new.oldest = self.instants(minute)?.first().copied().unwrap_or(minute.start());
        }
        if events > 0
            && self.deleted.last() == Some(&old.newest)
            && let Some(&(minute, _)) = self.first_day_with_events(days()?.rev())?.last()
        {
            // Where the instants have expired, all that is known of the newest is its minute.
            let end = Timestamp::from_nanos(Minute(minute.0 + 1).start().as_nanos() - 1);
            new.newest = self.instants(minute)?.last().copied().unwrap_or(end);
        }
        Ok(new)
    }

    /// The minutes of the first of some days that has any events left.
    fn first_day_with_events(&self, days: impl Iterator<Item = Day>) -> Result<Vec<(Minute, u64)>> {
        for day in days {
            let counts = self.minutes_of(day)?;
            if !counts.is_empty() {
                return Ok(counts);
            }
        }
        Ok(Vec::new())
    }

    fn instants(&self, minute: Minute) -> Result<Vec<Timestamp>> {
        if minute.day() < self.snapshot.log_totals().cutoffs[Tier::Raw] {
            return Ok(Vec::new());
        }
        self.snapshot.instants(self.snapshot.meta(), self.signal, minute)
    }

    /// What the ledger's counts start again from, given the corrected `meta`. It lists no series.
    pub(super) fn summary(&self, meta: &Meta, layout: &Layout) -> Result<SignalSummary> {
        let mut summary = SignalSummary::default();
        let Some(activity) = meta.log_totals.signals.get(&self.signal) else { return Ok(summary) };
        summary.events = activity.events;
        summary.newest = activity.newest;
        let first_day = layout.rings.oldest_minute(activity.newest.minute()).day();
        for day in self.stored_days(first_day.max(Day::MIN))? {
            summary.minutes.extend(self.minutes_of(day)?);
        }
        Ok(summary)
    }
}
