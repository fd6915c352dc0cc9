//! Building a new revision of a signal's rows, for other half-lives or longer windows.
//!
//! The new rows are written beside the old, while reads and writes go on. Nothing uses them until
//! the log says so, and a later checkpoint deletes whichever revision the schema does not name.

use std::collections::BTreeMap;

use super::output::TierOutput;
use crate::cold::format::keys::{BASE, Key, SERIES, STATE};
use crate::cold::format::rows::{self, Base};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::read::retention::RetentionBounds;
use crate::cold::read::series::{Daily, SeriesReader};
use crate::cold::tier::Maintenance;
use crate::model::{Day, Grain, Minute, Result, Tally, Tier};
use crate::schema::{Declared, RingGap};
use crate::series::{Layout, SeriesState, Totals};

/// New rows are ingested each time this many have gathered, which bounds their memory.
const ROWS_PER_INGESTION: usize = 500_000;

impl Maintenance<'_> {
    /// Notes in `declared` what retention has already dropped of what it adds, or refuses it.
    pub(crate) fn note_gaps(&self, old: &Layout, declared: &mut Declared) -> Result<()> {
        let bounds = RetentionBounds::of(&self.cold().meta().log_totals, old.signal);
        let new = Layout::of(declared);
        for (grain, tier) in [(Grain::Hour, Tier::Hourly), (Grain::Day, Tier::Daily)] {
            let had = old.rings.ring(grain).buckets;
            if new.rings.ring(grain).buckets != had
                && let Some(cutoff) = bounds.lost_before(tier)
            {
                declared.gaps.rings.push(RingGap { had, complete_from: cutoff });
            }
        }
        for &half_life in &new.half_lives {
            if old.column(half_life).is_none() {
                bounds.require_addable(&declared.signal.name, half_life)?;
                if bounds.lost_before(Tier::Raw).is_some() {
                    declared.gaps.estimated.push(half_life);
                }
            }
        }
        Ok(())
    }

    /// Writes the rows of the `new` revision, as of the last checkpoint, which must be the only
    /// one until the log names that revision.
    pub(crate) fn backfill(&self, old: &Layout, new: &Layout) -> Result<()> {
        self.set_may_have_orphans(true);
        let meta = self.cold().meta();
        let stamp = meta.checkpoint;
        let revision = Revision { old, new };
        let mut all_series = self.stored_series(old)?.peekable();
        while all_series.peek().is_some() {
            let snapshot = self.cold().snapshot_of_store()?;
            let mut bases = SortedRows::default();
            let mut states = SortedRows::default();
            let mut tiers = TierOutput::new(&meta);
            let mut rows_made = 0;
            while rows_made < ROWS_PER_INGESTION
                && let Some(series) = all_series.next().transpose()?
            {
                let entity = series.entity;
                let old_state = snapshot.state_of(old, &series)?;
                let Revised { state, daily } =
                    revision.revise(&snapshot.series(old, entity), &old_state)?;
                rows_made += 1 + daily.days.len();

                let key = Key::of_series(SERIES, new, entity);
                states.put(&key, |out| rows::encode(stamp, &state, new, out));
                if daily.base.tally.count > 0 {
                    let base = Base { before: meta.daily_floor, totals: daily.base };
                    let key = Key::of_series(BASE, new, entity);
                    bases.put(&key, |out| rows::encode(stamp, &base, new, out));
                }
                for (day, totals) in daily.days {
                    if let Some(partition) = tiers.partition_for(Tier::Daily, day) {
                        let key = Key::in_tier(Tier::Daily, new, entity).day(day);
                        partition.rows.put(&key, |out| rows::encode(stamp, &totals, new, out));
                    }
                }
            }
            drop(snapshot);

            for partition in tiers.into_partitions() {
                partition.rows.ingest(self.engine(), &partition.name)?;
            }
            bases.append(states);
            bases.ingest(self.engine(), STATE)?;
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Revision<'a> {
    old: &'a Layout,
    new: &'a Layout,
}

/// A series under the new layout.
struct Revised {
    state: SeriesState,
    daily: Daily,
}

impl Revision<'_> {
    fn revise(self, series: &SeriesReader<'_>, state: &SeriesState) -> Result<Revised> {
        let original = series.daily(Day::MAX)?;
        let mut totals = state.totals;
        let mut base = original.base;
        let mut days = original.days.clone();
        for (column, &half_life) in self.new.half_lives.iter().enumerate() {
            if let Some(old_column) = self.old.column(half_life) {
                totals.scores[column] = state.totals.scores[old_column];
                base.scores[column] = original.base.scores[old_column];
                for ((_, revised), (_, before)) in days.iter_mut().zip(&original.days) {
                    revised.scores[column] = before.scores[old_column];
                }
                continue;
            }
            // The base's events have no times any more, and count at that of its newest.
            base.scores[column] = base.tally.sum;
            totals.scores[column] = half_life.carry(base.tally.sum, base.newest, totals.newest);
            for (day, of_day) in &mut days {
                let score = series.score_of_day(*day, of_day, half_life, of_day.newest)?;
                of_day.scores[column] = score;
                totals.scores[column] += half_life.carry(score, of_day.newest, totals.newest);
            }
        }
        let recent = self.lengthen_rings(series, state, &days)?;
        Ok(Revised { state: SeriesState { totals, recent }, daily: Daily { base, days } })
    }

    /// The state's entries, with the buckets that only the new rings hold taken from the rollups.
    fn lengthen_rings(
        self,
        series: &SeriesReader<'_>,
        state: &SeriesState,
        days: &[(Day, Totals)],
    ) -> Result<Vec<(Minute, Tally)>> {
        let Self { old, new } = self;
        if new.rings == old.rings {
            return Ok(state.recent.clone());
        }
        let head = state.totals.newest.minute();
        let first_day_of_hours = |layout: &Layout| {
            layout.rings.ring(Grain::Hour).buckets.start(head).day().max(Day::MIN)
        };
        let added_days = first_day_of_hours(new)..=first_day_of_hours(old);
        let hourly: BTreeMap<Minute, Tally> =
            series.buckets(Tier::Hourly, added_days)?.into_iter().collect();
        let daily: BTreeMap<Minute, Tally> =
            days.iter().map(|(day, totals)| (day.first_minute(), totals.tally)).collect();

        let known_tally = |grain: Grain, bucket: i64| {
            let start = grain.start(bucket);
            if old.rings.ring(grain).held(head).contains(&bucket) {
                return state.between(start, grain.start(bucket + 1));
            }
            let rollups = if grain == Grain::Hour { &hourly } else { &daily };
            rollups.get(&start).copied().unwrap_or_default()
        };
        // Where there are hours, a day is their sum. So if a day's hourly rows have expired, its first
        // hour takes what is missing. The gaps keep any window of hours from reading that.
        let tally_of = |grain: Grain, bucket: i64| {
            let mut tally = known_tally(grain, bucket);
            let day = grain.start(bucket).day();
            if grain == Grain::Hour && grain.start(bucket) == day.first_minute() {
                let in_hours = (bucket..bucket + 24).map(|hour| known_tally(grain, hour)).sum();
                tally += known_tally(Grain::Day, day.0).without(in_hours);
            }
            tally
        };
        let mut entries = Vec::new();
        new.rings.flatten(
            head,
            |ring, bucket| tally_of(ring.grain(), bucket),
            |minute, tally| entries.push((minute, tally)),
        );
        Ok(entries)
    }
}
