//! Letting go of days that are past retention.

use std::collections::BTreeMap;

use crate::cold::format::keys::{BASE, INSTANTS, Key, STATE, TierKey};
use crate::cold::format::meta::Meta;
use crate::cold::format::partitions::{self, Partition};
use crate::cold::format::raw;
use crate::cold::format::rows::{self, Base, Hours};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::table::ImmutableMemtable;
use crate::cold::tier::{ColdTier, Maintenance};
use crate::ledger::SeriesTables;
use crate::model::codec::Decoded;
use crate::model::{Day, EntityId, Keep, Result, Tally, Tier};
use crate::schema::SignalId;
use crate::series::{Layout, Totals};

/// What a checkpoint adds to the bases of series.
#[derive(Default)]
pub(crate) struct Bases(BTreeMap<(SignalId, EntityId), BaseChange>);

#[derive(Default)]
struct BaseChange {
    erased: bool,
    added: Totals,
}

impl Bases {
    pub(crate) fn erase(&mut self, signal: SignalId, entity: EntityId) {
        self.0.entry((signal, entity)).or_default().erased = true;
    }

    pub(crate) fn add(&mut self, layout: &Layout, entity: EntityId, totals: &Totals) {
        self.0.entry((layout.signal, entity)).or_default().added.merge(totals, &layout.half_lives);
    }

    /// Takes in what another thread has added.
    pub(crate) fn absorb(&mut self, layout: &Layout, other: Self) {
        other.0.iter().for_each(|(&(_, entity), change)| self.add(layout, entity, &change.added));
    }

    /// The new rows. They commit together with the floor that says which days they hold.
    pub(crate) fn into_run(
        self,
        cold: &ColdTier,
        frozen: &ImmutableMemtable,
        meta: &Meta,
    ) -> Result<SortedRows> {
        let mut run = SortedRows::default();
        for ((signal, entity), change) in self.0 {
            let Some(layout) = frozen.tables.get(signal).map(|table| &table.layout) else {
                continue;
            };
            let key = Key::of_series(BASE, layout, entity);
            let mut base: Base =
                if change.erased { Base::default() } else { cold.row(STATE, key)?.body };
            base.before = meta.daily_floor;
            base.totals.merge(&change.added, &layout.half_lives);
            if base.totals.tally.count == 0 {
                run.delete(&key);
            } else {
                run.put(&key, |out| rows::encode(meta.checkpoint, &base, layout, out));
            }
        }
        Ok(run)
    }
}

impl Maintenance<'_> {
    /// Takes expired partitions out of `meta`, and folds their daily rows into `bases`. Their
    /// files are removed once that has been committed.
    pub(crate) fn expire(
        &self,
        meta: &mut Meta,
        tables: &SeriesTables,
        bases: &mut Bases,
    ) -> Result<()> {
        for tier in Tier::ALL {
            let (cutoff, partitions) = (meta.log_totals.cutoffs[tier], &mut meta.partitions[tier]);
            let width = match meta.catalog.retention.of(tier) {
                // Its cutoff will never rise again.
                Keep::Forever => 0,
                keep => partitions::width(keep),
            };
            // One that was made under a longer retention may be mostly expired, and not worth
            // waiting for. What is still kept of it moves to a new partition.
            let is_due =
                |each: &mut Partition| each.last < cutoff || cutoff.0 - each.first.0 > width;
            for old in Vec::from_iter(partitions.list.extract_if(.., is_due)) {
                if tier == Tier::Daily {
                    self.fold(&old, cutoff, tables, bases)?;
                }
                if old.last >= cutoff {
                    let new = Partition { number: partitions.take_number(), first: cutoff, ..old };
                    partitions
                        .list
                        .insert(0, Partition { events: self.copy(tier, &old, &new)?, ..new });
                }
            }
        }
        let first_row =
            meta.partitions[Tier::Daily].list.first().map_or(Day::MAX, |each| each.first);
        meta.daily_floor =
            meta.daily_floor.max(first_row.min(meta.log_totals.cutoffs[Tier::Daily]));
        Ok(())
    }

    fn fold(
        &self,
        old: &Partition,
        cutoff: Day,
        tables: &SeriesTables,
        bases: &mut Bases,
    ) -> Result<()> {
        let (cold, name) = (self.cold, old.name(Tier::Daily));
        for row in cold.scan(&name, Key::EMPTY)? {
            let (key, value) = row?;
            let key = cold.decoded(&name, TierKey::decode(Tier::Daily, &key))?;
            if let Some(table) = tables.get(key.signal).filter(|_| key.day < cutoff) {
                bases.add(
                    &table.layout,
                    key.entity,
                    &cold.decoded(&name, rows::decode(&value))?.body,
                );
            }
        }
        Ok(())
    }

    /// Copies the rows that `new` has days for, and returns the number of events in them.
    fn copy(&self, tier: Tier, old: &Partition, new: &Partition) -> Result<u64> {
        let (cold, name, mut events) = (self.cold, old.name(tier), 0_u64);
        cold.engine.ingest(&new.name(tier), &mut |sink| {
            for row in cold.scan(&name, Key::EMPTY)? {
                let (key, value) = row?;
                let TierKey { signal, day, .. } =
                    cold.decoded(&name, TierKey::decode(tier, &key))?;
                if day >= new.first {
                    if signal != INSTANTS {
                        events = events
                            .saturating_add(cold.decoded(&name, events_in(tier, day, &value))?);
                    }
                    sink.put(&key, &value)?;
                }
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
            let hours = rows::decode::<Hours>(value)?.body.on(day);
            Ok(hours.map(|(_, tally)| tally).sum::<Tally>().count)
        }
        Tier::Daily => Ok(rows::decode::<Totals>(value)?.body.tally.count),
    }
}
