//! Features that the ledger cannot give: those as of a past time, windows longer than it keeps,
//! and half-lives that were never declared.

use super::feature::{Measure, When};
use super::tiers::{Source, check_as_of};
use crate::cold::{Daily, RetentionBounds, SeriesReader};
use crate::model::{Buckets, EntityId, Grain, HalfLife, Result, Tally, Tier, Timestamp};
use crate::series::{Layout, SeriesState, Totals};

/// One series, read from the cold tier.
pub(super) struct Past<'a> {
    signal: &'a str,
    layout: &'a Layout,
    horizon: RetentionBounds,
    /// `None` if the series has no events.
    archive: Option<SeriesReader<'a>>,
    state: SeriesState,
    time: Timestamp,
    /// Every event up to `time`, once some measure has needed that.
    totals: Option<Totals>,
}

impl<'a> Past<'a> {
    pub(super) fn open(
        source: &Source<'a>,
        entity: EntityId,
        when: When,
        is_absent: bool,
    ) -> Result<Self> {
        let layout = &source.table.layout;
        let archive = (!is_absent).then(|| source.tiers.cold.archive(layout, entity, false));
        let horizon = archive.as_ref().map_or_else(|| source.horizon(), |archive| archive.horizon);
        if let When::AsOf(time) = when {
            // The cutoff may have risen since the read began.
            check_as_of(horizon.cutoffs[Tier::Raw].start(), time)?;
        }
        let state =
            archive.as_ref().map_or_else(|| Ok(SeriesState::default()), SeriesReader::state)?;
        let (archive, time) =
            (archive.filter(|_| !state.is_empty()), when.for_series(state.totals.newest));
        Ok(Self { signal: source.signal, layout, horizon, archive, state, time, totals: None })
    }

    pub(super) fn value(&mut self, measure: Measure) -> Result<f64> {
        let (layout, when) = (self.layout, When::AsOf(self.time));
        if let Some(value) = measure.of_warm(&self.state, layout, when) {
            return Ok(value);
        }
        let signal = self.signal;
        let what = || format!("{signal}.{measure}");
        match (measure, measure.window().and_then(|window| window.buckets())) {
            (_, Some(buckets)) => Ok(measure.of_tally(self.tally(buckets, what)?)),
            (Measure::Decay(half_life), _) if layout.column(half_life).is_none() => {
                self.horizon.require_faded(half_life, self.time, what)?;
                let Some(archive) = &self.archive else { return Ok(0.0) };
                undeclared_score(archive, &archive.daily(self.time.day())?, half_life, self.time)
            }
            _ => {
                let then = SeriesState { totals: self.totals()?, recent: Vec::new() };
                Ok(measure.of_warm(&then, layout, when).unwrap_or(measure.of_nothing()))
            }
        }
    }

    /// Whole days come from the daily tier, which keeps their scores, so this is exact even when
    /// their raw events have expired.
    fn totals(&mut self) -> Result<Totals> {
        if let (None, Some(archive)) = (self.totals, &self.archive) {
            let (today, half_lives) = (self.time.day(), &self.layout.half_lives);
            let daily = archive.daily(today.plus(-1))?;
            let mut totals = daily.base;
            daily.days.iter().for_each(|(_, day)| totals.merge(day, half_lives));
            archive.events(today.start()..=self.time, |time, weight, _| {
                totals.merge(&Totals::of_one(time, weight), half_lives);
                Ok(())
            })?;
            self.totals = Some(totals);
        }
        Ok(self.totals.unwrap_or_default())
    }

    fn tally(&self, buckets: Buckets, what: impl FnOnce() -> String) -> Result<Tally> {
        let (grain, now) = (buckets.grain, self.time.minute());
        let start = buckets.start(now);
        let tier = buckets.tier();
        self.horizon.require_window(buckets, self.time, what)?;
        let Some(archive) = &self.archive else { return Ok(Tally::default()) };

        // The bucket that holds the time of the read needs raw events only if it has later ones.
        let raw_from = match grain {
            Grain::Minute => start,
            _ if self.time < self.state.totals.newest => grain.floor(now),
            _ => grain.start(grain.bucket(now) + 1),
        };
        let rollups = if tier == Tier::Raw {
            Vec::new()
        } else {
            archive.buckets(tier, start.day()..=now.day())?
        };
        let whole = rollups.into_iter().filter(|(bucket, _)| (start..raw_from).contains(bucket));
        let mut tally: Tally = whole.map(|(_, tally)| tally).sum();
        if raw_from <= now {
            archive.events(raw_from.start()..=self.time, |_, weight, _| {
                tally += Tally::of(weight);
                Ok(())
            })?;
        }
        Ok(tally)
    }
}

/// The score at `time` of the events in `daily`, up to that time.
pub(super) fn undeclared_score(
    archive: &SeriesReader<'_>,
    daily: &Daily,
    half_life: HalfLife,
    time: Timestamp,
) -> Result<f64> {
    // Whether or not their rows have gone yet, expired days count as one.
    let kept = daily.days.partition_point(|(day, _)| *day < archive.horizon.cutoffs[Tier::Daily]);
    let mut expired = daily.base;
    daily.days[..kept].iter().for_each(|(_, day)| expired.merge(day, &[]));
    let mut score = half_life.carry(expired.tally.sum, expired.newest, time);
    for day in &daily.days[kept..] {
        score += archive.score_of_day(day, half_life, time, time)?;
    }
    Ok(score)
}
