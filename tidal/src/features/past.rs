//! Features that memory cannot give: those as of a past time, windows longer than the rings, and
//! half-lives that were never declared.
//!
//! Each is put together from the coarsest tier that will do: whole days and hours from rollups, and
//! only the bucket that holds the time of the read from raw events.

use super::measure::{Input, Measure, SeriesAt};
use super::warm::Warm;
use super::when::{When, check_as_of};
use crate::cold::{Daily, RetentionBounds, SeriesReader};
use crate::model::{Buckets, Error, Grain, HalfLife, Result, Tally, Tier, Timestamp, Window};
use crate::series::{Layout, SeriesState, Totals};

/// One series, read from the cold tier.
pub(super) struct Past<'a> {
    layout: &'a Layout,
    bounds: RetentionBounds,
    /// `None` if the series has no events.
    series: Option<SeriesReader<'a>>,
    /// `None` if it may have expired since `time`.
    state: Option<SeriesState>,
    time: Timestamp,
    /// Every event up to `time`, once some measure has needed that.
    totals: Option<Totals>,
}

impl<'a> Past<'a> {
    /// `series` is `None` if it is known to have no events.
    pub(super) fn new(
        layout: &'a Layout,
        bounds: RetentionBounds,
        series: Option<SeriesReader<'a>>,
        when: When,
    ) -> Result<Self> {
        if let When::AsOf(time) = when {
            // The cutoff may have risen since the read began.
            check_as_of(bounds.cutoff(Tier::Raw).start(), time)?;
        }
        let state = match &series {
            Some(series) => series.state()?,
            None => SeriesState::default(),
        };
        let series = series.filter(|_| !state.is_empty());
        let time = when.for_series(state.totals.newest);
        Ok(Self { layout, bounds, series, state: Some(state), time, totals: None })
    }

    /// A series that is read from its tiers alone, as of `time`.
    pub(super) fn without_state(
        layout: &'a Layout,
        bounds: RetentionBounds,
        series: SeriesReader<'a>,
        time: Timestamp,
    ) -> Result<Self> {
        check_as_of(bounds.cutoff(Tier::Raw).start(), time)?;
        Ok(Self { layout, bounds, series: Some(series), state: None, time, totals: None })
    }

    pub(super) fn value(&mut self, signal: &str, measure: Measure) -> Result<f64> {
        if let Some(state) = &self.state
            && let Some(value) = Warm::value(state, self.layout, When::AsOf(self.time), measure)
        {
            return Ok(value);
        }
        require_retained(self.bounds, self.layout, signal, measure, self.time)?;
        // No window reaches back to the events of a series that has expired.
        let may_show_expired = self.layout.expires() && measure.window().is_none();
        if may_show_expired && self.layout.has_expired(self.newest()?, self.time) {
            return Ok(measure.of_nothing());
        }
        measure.evaluate(self)
    }

    /// The time of the newest event up to that of the read.
    fn newest(&mut self) -> Result<Timestamp> {
        match &self.state {
            Some(state) if state.totals.newest <= self.time => Ok(state.totals.newest),
            _ => Ok(self.totals()?.newest),
        }
    }

    /// Whole days come from the daily tier, which keeps their scores, so this is exact even when
    /// their raw events have expired.
    fn totals(&mut self) -> Result<Totals> {
        if let Some(totals) = self.totals {
            return Ok(totals);
        }
        let Some(series) = &self.series else { return Ok(Totals::default()) };
        let today = self.time.day();
        let mut totals = series.daily(today.plus(-1))?.totals(self.layout);
        series.events(today.start()..=self.time, |time, weight, _| {
            totals.merge(&Totals::of_one(time, weight), &self.layout.half_lives);
            Ok(())
        })?;
        self.totals = Some(totals);
        Ok(totals)
    }

    fn tally_of_buckets(&self, window: Buckets) -> Result<Tally> {
        let Some(series) = &self.series else { return Ok(Tally::default()) };
        let now = self.time.minute();
        let start = window.start(now);

        // The bucket that holds the time of the read needs raw events only if it has later ones.
        let raw_from = match window.grain {
            Grain::Minute => start,
            grain if self.state.as_ref().is_none_or(|state| self.time < state.totals.newest) => {
                grain.floor(now)
            }
            grain => grain.start(grain.bucket(now) + 1),
        };
        let mut tally = Tally::default();
        if window.tier() != Tier::Raw {
            for (bucket, of_bucket) in series.buckets(window.tier(), start.day()..=now.day())? {
                if (start..raw_from).contains(&bucket) {
                    tally += of_bucket;
                }
            }
        }
        if raw_from <= now {
            series.events(raw_from.start()..=self.time, |_, weight, _| {
                tally += Tally::of(weight);
                Ok(())
            })?;
        }
        Ok(tally)
    }
}

impl SeriesAt for Past<'_> {
    type Failure = Error;

    fn score(&mut self, half_life: HalfLife) -> Result<f64> {
        if let Some(column) = self.layout.column(half_life) {
            let totals = self.totals()?;
            let idle = self.time.nanos_since(totals.newest);
            return Ok(half_life.fade(totals.scores[column], idle as f64));
        }
        let Some(series) = &self.series else { return Ok(0.0) };
        undeclared_score(series, &series.daily(self.time.day())?, half_life, self.time)
    }

    fn tally(&mut self, window: Window) -> Result<Tally> {
        match window.buckets() {
            Some(buckets) => self.tally_of_buckets(buckets),
            None => Ok(self.totals()?.tally),
        }
    }

    fn idle_nanos(&mut self) -> Result<Option<u64>> {
        let totals = self.totals()?;
        Ok((totals.tally.count > 0).then(|| self.time.nanos_since(totals.newest)))
    }
}

/// Refuses to work a measure out from the cold tier at `time`, if retention has dropped what it needs.
pub(super) fn require_retained(
    bounds: RetentionBounds,
    layout: &Layout,
    signal: &str,
    measure: Measure,
    time: Timestamp,
) -> Result<()> {
    let what = || format!("{signal}.{measure}");
    match measure.input() {
        Input::Window(buckets) => {
            // Of two refusals, the one with the later time says when the read works.
            let refusals = [
                bounds.require_window(buckets, time, what),
                layout.require_window(buckets, time, what),
            ];
            let earliest_of = |error: &Error| match *error {
                Error::Expired { earliest, .. } => earliest,
                _ => Timestamp::MAX,
            };
            refusals.into_iter().filter_map(Result::err).max_by_key(earliest_of).map_or(Ok(()), Err)
        }
        Input::Score(half_life) if layout.column(half_life).is_none() => {
            bounds.require_faded(half_life, time, what)
        }
        Input::Score(_) | Input::Totals => Ok(()),
    }
}

/// The score at `time` of the events in `daily`, up to that time.
pub(super) fn undeclared_score(
    series: &SeriesReader<'_>,
    daily: &Daily,
    half_life: HalfLife,
    time: Timestamp,
) -> Result<f64> {
    // Whether or not their rows have been folded yet, expired days count as one with the base.
    let cutoff = series.retention_bounds().cutoff(Tier::Daily);
    let (expired, kept) = daily.days.split_at(daily.days.partition_point(|(day, _)| *day < cutoff));
    let mut base = daily.base;
    for (_, of_day) in expired {
        base.merge(of_day, &[]);
    }
    let mut score = half_life.carry(base.tally.sum, base.newest, time);
    for (day, of_day) in kept {
        score += series.score_of_day(*day, of_day, half_life, time)?;
    }
    Ok(score)
}
