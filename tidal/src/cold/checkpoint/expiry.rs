//! Letting go of days that are past retention.
//!
//! Rows are not deleted one by one. A partition whose days have all expired is taken out of the
//! checkpoint's [`Meta`], and its files are removed once that has been committed.

use super::bases::BaseChanges;
use crate::cold::format::keys::{INSTANTS, Key, TierKey};
use crate::cold::format::meta::Meta;
use crate::cold::format::partitions::{self, Partition};
use crate::cold::format::raw;
use crate::cold::format::rows::{Hours, Rollup, Stored};
use crate::cold::tier::Maintenance;
use crate::model::codec::Decoded;
use crate::model::{Day, Keep, Result, Tally, Tier};
use crate::series::{Layouts, Totals};

impl Maintenance<'_> {
    /// Takes expired partitions out of `meta`, and folds their daily rows into `bases`.
    pub(super) fn expire(
        &self,
        meta: &mut Meta,
        layouts: &Layouts,
        bases: &mut BaseChanges,
    ) -> Result<()> {
        for tier in Tier::ALL {
            let cutoff = meta.log_totals.cutoffs[tier];
            let tolerated_days = match meta.catalog.retention.of(tier) {
                // The cutoff will never rise again, so there is nothing to wait for.
                Keep::Forever => 0,
                keep => partitions::max_days(keep),
            };
            // A partition that was made under a longer retention may be mostly expired, and not
            // worth waiting for. What is still kept of it moves to a new partition.
            let is_due = |partition: &mut Partition| {
                partition.last < cutoff || cutoff.0 - partition.first.0 > tolerated_days
            };
            let partitions = &mut meta.partitions[tier];
            let due: Vec<Partition> = partitions.list.extract_if(.., is_due).collect();
            for old in due {
                if tier == Tier::Daily {
                    self.fold_into_bases(&old, cutoff, layouts, bases)?;
                }
                if old.last >= cutoff {
                    let number = partitions.take_number();
                    let mut new = Partition { number, first: cutoff, ..old };
                    new.events = self.copy_kept_rows(tier, &old, &new)?;
                    partitions.list.insert(0, new);
                }
            }
        }

        let first_daily = meta.partitions[Tier::Daily].list.first();
        let first_day_with_rows = first_daily.map_or(Day::MAX, |partition| partition.first);
        let floor = first_day_with_rows.min(meta.log_totals.cutoffs[Tier::Daily]);
        meta.daily_floor = meta.daily_floor.max(floor);
        Ok(())
    }

    fn fold_into_bases(
        &self,
        old: &Partition,
        cutoff: Day,
        layouts: &Layouts,
        bases: &mut BaseChanges,
    ) -> Result<()> {
        let store = self.store();
        let name = old.name(Tier::Daily);
        for row in store.scan_prefix(&name, Key::EMPTY)? {
            let (key, value) = row?;
            let key = store.decoded(&name, TierKey::decode(Tier::Daily, &key))?;
            if key.day < cutoff
                && let Some(layout) = layouts.get(key.signal)
            {
                let stored = store.decoded(&name, Stored::<Totals>::decode(&value))?;
                bases.add(layout, key.entity, &stored.body);
            }
        }
        Ok(())
    }

    /// Copies the rows that `new` has days for, and returns the number of events in them.
    fn copy_kept_rows(&self, tier: Tier, old: &Partition, new: &Partition) -> Result<u64> {
        let store = self.store();
        let name = old.name(tier);
        let mut events = 0_u64;
        self.engine().ingest(&new.name(tier), &mut |sink| {
            for row in store.scan_prefix(&name, Key::EMPTY)? {
                let (key, value) = row?;
                let TierKey { signal, day, .. } =
                    store.decoded(&name, TierKey::decode(tier, &key))?;
                if day < new.first {
                    continue;
                }
                if signal != INSTANTS {
                    let in_row = store.decoded(&name, events_in(tier, day, &value))?;
                    events = events.saturating_add(in_row);
                }
                sink.put(&key, &value)?;
            }
            Ok(())
        })?;
        Ok(events)
    }
}

fn events_in(tier: Tier, day: Day, value: &[u8]) -> Decoded<u64> {
    match tier {
        Tier::Raw => {
            let mut events = 0;
            raw::decode(day, value, |_, _, _| {
                events += 1;
                Ok(())
            })?;
            Ok(events)
        }
        Tier::Hourly => {
            let hours = Stored::<Hours>::decode(value)?.body.into_buckets(day);
            Ok(hours.map(|(_, tally)| tally).sum::<Tally>().count)
        }
        Tier::Daily => Ok(Stored::<Totals>::decode(value)?.body.tally.count),
    }
}
