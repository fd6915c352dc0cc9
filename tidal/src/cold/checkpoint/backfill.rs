//! Building a new revision of a signal's rows, for other half-lives or longer windows.
//!
//! The new rows are written beside the old, while reads and writes go on. Nothing uses them until
//! the log says so, and a later checkpoint deletes whichever revision the schema does not name.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use crate::cold::format::keys::{BASE, Key, SERIES, STATE};
use crate::cold::format::rows::{self, Base};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::read::retention::RetentionBounds;
use crate::cold::read::series::{Daily, SeriesReader};
use crate::cold::tier::Maintenance;
use crate::model::{Day, Grain, Minute, Result, Tally, Tier};
use crate::schema::Declared;
use crate::series::{Layout, SeriesState, Totals};

/// New rows are loaded each time this many have gathered.
const LOAD_ROWS: usize = 500_000;

impl Maintenance<'_> {
    /// Notes in `declared` what retention has already dropped of what it adds, or refuses it.
    pub(crate) fn note_gaps(&self, old: &Layout, declared: &mut Declared) -> Result<()> {
        let horizon = RetentionBounds::of(&self.cold.meta().log_totals, old.signal);
        let (new, gaps) = (Layout::of(declared), &mut declared.gaps);
        for (grain, tier) in [(Grain::Hour, Tier::Hourly), (Grain::Day, Tier::Daily)] {
            let had = old.rings.ring(grain).buckets;
            if new.rings.ring(grain).buckets != had {
                gaps.rings.extend(horizon.lost_before(tier).map(|cutoff| (had, cutoff)));
            }
        }
        for &half_life in
            new.half_lives.iter().filter(|&&half_life| old.column(half_life).is_none())
        {
            horizon.require_addable(&declared.signal.name, half_life)?;
            if horizon.lost_before(Tier::Raw).is_some() {
                gaps.estimated.push(half_life);
            }
        }
        Ok(())
    }

    /// Writes the rows of the `new` revision, as of the last checkpoint, which must be the only
    /// one until the log names that revision.
    pub(crate) fn backfill(&self, old: &Layout, new: &Layout) -> Result<()> {
        let (cold, meta) = (self.cold, self.cold.meta());
        cold.may_have_orphans.store(true, Relaxed);
        let partitions = &meta.partitions[Tier::Daily];
        let mut states = cold.states(old)?.peekable();
        while states.peek().is_some() {
            let (mut new_bases, mut new_states) = (SortedRows::default(), SortedRows::default());
            let mut new_days: Vec<SortedRows> =
                partitions.list.iter().map(|_| SortedRows::default()).collect();
            let mut rows_made = 0;
            while rows_made < LOAD_ROWS
                && let Some(row) = states.next()
            {
                let (entity, stored) = row?;
                let (state, Daily { base, days }) =
                    revise(&cold.stored_archive(old, entity), &stored.body, old, new)?;
                let key = |tag| Key::of_series(tag, new, entity);
                new_states.put(&key(SERIES), |out| rows::encode(meta.checkpoint, &state, new, out));
                if base.tally.count > 0 {
                    let base = Base { before: meta.daily_floor, totals: base };
                    new_bases.put(&key(BASE), |out| rows::encode(meta.checkpoint, &base, new, out));
                }
                rows_made += 1 + days.len();
                for (day, totals) in days {
                    let key = Key::in_tier(Tier::Daily, new, entity).day(day);
                    new_days[partitions.position(day)]
                        .put(&key, |out| rows::encode(meta.checkpoint, &totals, new, out));
                }
            }
            for (partition, run) in partitions.list.iter().zip(new_days) {
                run.ingest(&*cold.engine, &partition.name(Tier::Daily))?;
            }
            cold.engine.ingest(STATE, &mut |sink| {
                new_bases.pour(sink).and_then(|()| new_states.pour(sink))
            })?;
        }
        Ok(())
    }
}

/// A series' state, base and daily rows under the new layout.
fn revise(
    archive: &SeriesReader<'_>,
    state: &SeriesState,
    old: &Layout,
    new: &Layout,
) -> Result<(SeriesState, Daily)> {
    let daily = archive.daily(Day::MAX)?;
    let (mut totals, mut base, mut days) = (state.totals, daily.base, daily.days.clone());
    for (column, &half_life) in new.half_lives.iter().enumerate() {
        if let Some(kept) = old.column(half_life) {
            totals.scores[column] = state.totals.scores[kept];
            base.scores[column] = daily.base.scores[kept];
            for ((_, revised), (_, original)) in days.iter_mut().zip(&daily.days) {
                revised.scores[column] = original.scores[kept];
            }
            continue;
        }
        base.scores[column] = base.tally.sum;
        totals.scores[column] = half_life.carry(base.tally.sum, base.newest, totals.newest);
        for day in &mut days {
            let newest = day.1.newest;
            day.1.scores[column] = archive.score_of_day(day, half_life, newest, newest)?;
            totals.scores[column] += half_life.carry(day.1.scores[column], newest, totals.newest);
        }
    }
    let recent = lengthen(archive, state, &days, old, new)?;
    Ok((SeriesState { totals, recent }, Daily { base, days }))
}

/// The state's entries, with the buckets that only the new rings hold taken from the rollups.
fn lengthen(
    archive: &SeriesReader<'_>,
    state: &SeriesState,
    days: &[(Day, Totals)],
    old: &Layout,
    new: &Layout,
) -> Result<Vec<(Minute, Tally)>> {
    if new.rings == old.rings {
        return Ok(state.recent.clone());
    }
    let head = state.totals.newest.minute();
    let first_hour =
        |layout: &Layout| layout.rings.ring(Grain::Hour).buckets.start(head).day().max(Day::MIN);
    let hours = BTreeMap::from_iter(archive.hours(first_hour(new)..=first_hour(old))?);
    let days =
        BTreeMap::from_iter(days.iter().map(|(day, totals)| (day.first_minute(), totals.tally)));
    let known = |grain: Grain, bucket: i64| {
        let start = grain.start(bucket);
        if old.rings.ring(grain).held(head).contains(&bucket) {
            return state.between(start, grain.start(bucket + 1));
        }
        let rollup = if grain == Grain::Hour { &hours } else { &days };
        rollup.get(&start).copied().unwrap_or_default()
    };
    // Where there are hours, a day is their sum. So if a day's hourly rows have expired, its first
    // hour takes what is missing. The gaps keep any window of hours from reading that.
    let tally = |grain: Grain, bucket: i64| {
        let (mut tally, day) = (known(grain, bucket), grain.start(bucket).day());
        if grain == Grain::Hour && grain.start(bucket) == day.first_minute() {
            tally += known(Grain::Day, day.0)
                .without((bucket..bucket + 24).map(|hour| known(grain, hour)).sum());
        }
        tally
    };
    let mut recent = Vec::new();
    new.rings.flatten(
        head,
        |ring, bucket| tally(ring.grain(), bucket),
        |minute, held| recent.push((minute, held)),
    );
    Ok(recent)
}
