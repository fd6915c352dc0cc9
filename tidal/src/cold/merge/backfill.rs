//! Building a new revision of a signal's summaries, for other half-lives or longer windows.
//!
//! The new runs are written beside the old, while reads, writes and checkpoints go on. They are of
//! the folded events alone, since fresh events suit any revision. Nothing reads them until the log
//! says so, and later merges leave out whichever revision the schema does not name.

use std::collections::BTreeMap;

use super::commit::Replacement;
use crate::cold::format::outputs::{Outputs, WrittenRuns};
use crate::cold::format::runs::PartitionId;
use crate::cold::format::summaries::DayTotals;
use crate::cold::read::series::{Daily, SeriesReader};
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::Merger;
use crate::model::{Day, Grain, Minute, Result, Tally, Tier};
use crate::schema::{Declared, RingGap};
use crate::series::{Layout, SeriesState, Totals};

/// The store as a backfill reads it. Nothing is folded or expired while this exists.
pub(crate) struct Backfill<'m, 'a> {
    merger: &'m mut Merger<'a>,
    snapshot: Snapshot<'a>,
    written: WrittenRuns,
}

impl<'a> Merger<'a> {
    /// Folds all that is stored. A checkpoint must have been taken since this guard was.
    pub(crate) fn start_backfill(&mut self) -> Result<Backfill<'_, 'a>> {
        self.fold()?;
        let snapshot = self.cold().snapshot_of_folded()?;
        Ok(Backfill { merger: self, snapshot, written: WrittenRuns::new() })
    }
}

impl Backfill<'_, '_> {
    /// Notes in `declared` what retention has already dropped of what it adds, or refuses it.
    pub(crate) fn note_gaps(&self, old: &Layout, declared: &mut Declared) -> Result<()> {
        let bounds = self.snapshot.retention_bounds(old.signal);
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

    /// Writes the runs of the `new` revision.
    pub(crate) fn write(&mut self, old: &Layout, new: &Layout) -> Result<()> {
        let meta = self.snapshot.meta();
        let mut partitions = meta.partition_ids();
        partitions.retain(|&id| id.has_scores() && !meta.runs(id).is_empty());
        let revision = Revision { old, new };
        let pass = |outputs: &mut Outputs<'_>| revision.write(&self.snapshot, outputs);
        let written = self.merger.cold().run_maker().write(meta, &partitions, pass)?;
        self.written.extend(written);
        Ok(())
    }

    /// Lists the new runs, so that the log may name their revisions.
    pub(crate) fn commit(self) -> Result<()> {
        let Self { merger, snapshot, written } = self;
        drop(snapshot);
        let maintenance = merger.cold().maintenance();
        merger.commit(&maintenance, Replacement { written, replaced: Vec::new() }, |_| ())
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
    fn write(self, snapshot: &Snapshot<'_>, outputs: &mut Outputs<'_>) -> Result<()> {
        let Self { old, new } = self;
        let mut rollups = outputs.rollups::<DayTotals>(Tier::Daily);
        let mut stored = snapshot.stored_states(old)?;
        let mut old_state = SeriesState::default();
        // An expired series has no state, and its history needs the new scores all the same.
        let may_go_on = || snapshot.cold().check_merges_may_go_on();
        for entity in snapshot.entities_with_history(old, &may_go_on)? {
            may_go_on()?;
            stored.take(entity, &mut old_state)?;
            let Revised { state, daily } =
                self.revise(&snapshot.series(old, entity), &old_state)?;
            if let Some(writer) = outputs.writer(PartitionId::Series)
                && !state.is_empty()
            {
                writer.put(new, entity, &state)?;
            }
            if let Some(writer) = outputs.writer(PartitionId::Bases)
                && daily.base.tally.count > 0
            {
                writer.put(new, entity, &daily.base)?;
            }
            for (day, totals) in &daily.days {
                if let Some(days) = rollups.of_day(*day) {
                    days.add_totals(totals, new);
                }
            }
            rollups.write(outputs, new, entity)?;
        }
        Ok(())
    }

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
        if new.rings == old.rings || state.is_empty() {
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
