//! Letting go of days that are past retention.
//!
//! A partition whose days have all expired is taken out of the checkpoint's row, and its files are
//! removed once that has been committed. Daily rollups are first added to their series' *bases*. A
//! base is what keeps scores and totals exact in a read of the past, after those days have gone.

use super::commit::Replacement;
use super::rewrite::Input;
use crate::cold::format::meta::Meta;
use crate::cold::format::partitions::{self, Partition};
use crate::cold::format::run_writer::RunWriter;
use crate::cold::format::runs::PartitionId;
use crate::cold::format::summaries::{DayTotals, Hours, Rollup};
use crate::cold::tier::Merger;
use crate::model::{Day, Keep, Result, Tier};
use crate::series::Totals;

/// Whether it is time to let a partition go.
pub(super) fn is_due(meta: &Meta, tier: Tier, partition: &Partition) -> bool {
    let cutoff = meta.log_totals.cutoffs[tier];
    let tolerated_days = match meta.catalog.retention.of(tier) {
        // The cutoff will never rise again, so there is nothing to wait for.
        Keep::Forever => 0,
        keep => partitions::max_days(keep),
    };
    // A partition that was made under a longer retention may be mostly expired, and not worth
    // waiting for. What is still kept of it moves to a new partition.
    partition.last < cutoff || cutoff.0 - partition.first.0 > tolerated_days
}

impl Merger<'_> {
    pub(super) fn expire(&mut self) -> Result<()> {
        let cold = self.cold();
        // A checkpoint gives partitions more days, so none may run meanwhile.
        let maintenance = cold.maintenance();
        let snapshot = cold.snapshot_of_store()?;
        let meta = snapshot.meta();
        let mut remaining = meta.partitions.clone();
        let mut written = Vec::new();
        let mut replaced = Vec::new();
        for tier in Tier::ALL {
            let cutoff = meta.log_totals.cutoffs[tier];
            let partitions = &mut remaining[tier];
            let due =
                Vec::from_iter(partitions.list.extract_if(.., |each| is_due(meta, tier, each)));
            for old in due {
                let input = Input::all_of(&snapshot, old.id(tier));
                replaced.push((input.partition, input.runs.to_vec()));
                if tier == Tier::Daily {
                    let fill = |out: &mut RunWriter<'_>| write_bases(input, cutoff, out);
                    written.extend(cold.run_maker().write_one(meta, PartitionId::Bases, fill)?);
                }
                if old.last >= cutoff {
                    let number = partitions.take_number();
                    let mut new = Partition { number, first: cutoff, runs: Vec::new(), ..old };
                    written.extend(cold.run_maker().write_one(meta, new.id(tier), |out| {
                        new.events = copy_from_day(input, tier, cutoff, out)?;
                        Ok(())
                    })?);
                    partitions.list.insert(0, new);
                }
            }
        }
        drop(snapshot);
        self.commit(&maintenance, Replacement { written, replaced }, |meta| {
            meta.partitions = remaining;
            meta.raise_daily_floor();
        })
    }
}

/// Writes what each series' days before `cutoff` add up to.
fn write_bases(input: Input<'_>, cutoff: Day, out: &mut RunWriter<'_>) -> Result<()> {
    input.visit_summaries(|layout, entity, DayTotals(days)| {
        let mut base = Totals::default();
        for of_day in days.iter().filter(|totals| totals.newest.day() < cutoff) {
            base.merge(of_day, &layout.half_lives);
        }
        if base.tally.count > 0 { out.put(layout, entity, &base) } else { Ok(()) }
    })
}

/// Copies the days from `first` on, and returns the number of their events.
fn copy_from_day(input: Input<'_>, tier: Tier, first: Day, out: &mut RunWriter<'_>) -> Result<u64> {
    match tier {
        Tier::Hourly => copy_rollups::<Hours>(input, first, out),
        Tier::Daily => copy_rollups::<DayTotals>(input, first, out),
        Tier::Raw => {
            let mut copied = 0;
            input.visit_events(|section, events, details| {
                let kept = &events[events.partition_point(|event| event.time.day() < first)..];
                if section.holds_series() {
                    copied += kept.len() as u64;
                }
                out.put_events(section, kept, details)
            })?;
            Ok(copied)
        }
    }
}

fn copy_rollups<R: Rollup>(input: Input<'_>, first: Day, out: &mut RunWriter<'_>) -> Result<u64> {
    let mut copied = 0_u64;
    input.visit_summaries(|layout, entity, rollup: &mut R| {
        rollup.retain_days(|day| day >= first);
        for (_, tally) in rollup.buckets() {
            copied = copied.saturating_add(tally.count);
        }
        if rollup.is_empty() { Ok(()) } else { out.put(layout, entity, rollup) }
    })?;
    Ok(copied)
}
