//! Features from what a series keeps in memory: its scores, its totals and its rings of buckets.

use super::measure::{Measure, SeriesAt};
use super::when::When;
use crate::ledger::SlotReader;
use crate::model::{HalfLife, Minute, Tally, Timestamp, Window};
use crate::series::{Layout, SeriesState, WindowStart};

/// A series in either of its forms in memory.
pub(super) trait InMemory: Copy {
    fn newest(self) -> Timestamp;
    fn total(self) -> Tally;
    /// As it stands at the newest event.
    fn score(self, column: usize) -> f64;
    fn tally_since(self, start: &WindowStart) -> Tally;
    fn count_since(self, start: &WindowStart) -> u64;
}

impl InMemory for SlotReader<'_> {
    #[inline(always)]
    fn newest(self) -> Timestamp {
        SlotReader::newest(self)
    }

    #[inline(always)]
    fn total(self) -> Tally {
        SlotReader::total(self)
    }

    #[inline(always)]
    fn score(self, column: usize) -> f64 {
        SlotReader::score(self, column)
    }

    #[inline(always)]
    fn tally_since(self, start: &WindowStart) -> Tally {
        SlotReader::tally_since(self, start)
    }

    #[inline(always)]
    fn count_since(self, start: &WindowStart) -> u64 {
        SlotReader::count_since(self, start)
    }
}

impl InMemory for &SeriesState {
    fn newest(self) -> Timestamp {
        self.totals.newest
    }

    fn total(self) -> Tally {
        self.totals.tally
    }

    fn score(self, column: usize) -> f64 {
        self.totals.scores[column]
    }

    fn tally_since(self, start: &WindowStart) -> Tally {
        self.between(start.start, Minute(i64::MAX))
    }

    fn count_since(self, start: &WindowStart) -> u64 {
        self.tally_since(start).count
    }
}

/// What is in memory is not enough: the series has an event after the time of the read, or the
/// schema does not keep the score or the window.
pub(super) struct NeedsColdTier;

/// A series in memory, at a time no earlier than its newest event.
pub(super) struct Warm<'a, S> {
    series: S,
    layout: &'a Layout,
    time: Timestamp,
    /// Where the window that will be asked for starts, if a batch has worked that out for all series.
    window_start: Option<&'a WindowStart>,
}

impl<'a, S: InMemory> Warm<'a, S> {
    /// A measure's value, unless that needs the cold tier.
    #[inline]
    pub(super) fn value(
        series: S,
        layout: &'a Layout,
        when: When,
        measure: Measure,
    ) -> Option<f64> {
        let newest = series.newest();
        let time = when.for_series(newest);
        if time < newest {
            return None;
        }
        let value = measure.evaluate(&mut Self::at(series, layout, time, None)).ok()?;
        Some(if layout.has_expired(newest, time) { measure.of_nothing() } else { value })
    }

    /// `time` must not be before the series' newest event.
    #[inline(always)]
    pub(super) fn at(
        series: S,
        layout: &'a Layout,
        time: Timestamp,
        window_start: Option<&'a WindowStart>,
    ) -> Self {
        Self { series, layout, time, window_start }
    }

    /// Reads a window with `since`, or takes all time from the totals with `of_total`.
    #[inline(always)]
    fn in_window<T>(
        &self,
        window: Window,
        since: impl FnOnce(S, &WindowStart) -> T,
        of_total: impl FnOnce(Tally) -> T,
    ) -> Result<T, NeedsColdTier> {
        let worked_out;
        let start = match self.window_start {
            Some(start) => start,
            None => {
                let Some(buckets) = window.buckets() else {
                    return Ok(of_total(self.series.total()));
                };
                worked_out =
                    self.layout.window_start(buckets, self.time.minute()).ok_or(NeedsColdTier)?;
                &worked_out
            }
        };
        Ok(since(self.series, start))
    }
}

impl<S: InMemory> SeriesAt for Warm<'_, S> {
    type Failure = NeedsColdTier;

    #[inline(always)]
    fn score(&mut self, half_life: HalfLife) -> Result<f64, NeedsColdTier> {
        let column = self.layout.column(half_life).ok_or(NeedsColdTier)?;
        let idle = self.time.nanos_since(self.series.newest());
        Ok(half_life.fade(self.series.score(column), idle as f64))
    }

    #[inline(always)]
    fn tally(&mut self, window: Window) -> Result<Tally, NeedsColdTier> {
        self.in_window(window, S::tally_since, |total| total)
    }

    #[inline(always)]
    fn count(&mut self, window: Window) -> Result<u64, NeedsColdTier> {
        self.in_window(window, S::count_since, |total| total.count)
    }

    #[inline(always)]
    fn idle_nanos(&mut self) -> Result<Option<u64>, NeedsColdTier> {
        let has_events = self.series.total().count > 0;
        Ok(has_events.then(|| self.time.nanos_since(self.series.newest())))
    }
}
