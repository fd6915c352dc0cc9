//! Deleting the rows of erased series, dropped signals and replaced revisions.
//!
//! This runs before a checkpoint commits. That is safe because the log already says that the rows
//! are void, so no read uses them, before a crash or after.

use std::ops::Range;

use super::bases::BaseChanges;
use crate::cold::format::keys::{BASE, FINGERPRINTS, INSTANTS, Key, MINUTES, SERIES, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::set::FlushInput;
use crate::cold::tier::Maintenance;
use crate::model::{Result, Tier};
use crate::series::{Layout, Layouts};

/// What follows a prefix in some keys, and says whose they are.
#[derive(Clone, Copy)]
enum KeyedBy {
    Signal,
    Revision,
}

impl KeyedBy {
    fn prefix_of(self, prefix: Key, layout: &Layout) -> Key {
        match self {
            Self::Signal => prefix.signal(layout.signal),
            Self::Revision => prefix.revision(layout),
        }
    }
}

impl Maintenance<'_> {
    /// Empties the tiers of the series that the memtable has tombstones for.
    pub(super) fn purge_erased(
        &self,
        old: &Meta,
        input: FlushInput<'_>,
        bases: &mut BaseChanges,
    ) -> Result<()> {
        let mut erased = Vec::new();
        for (layout, of_signal) in input.signals() {
            for entity in of_signal.tombstones.entities() {
                erased.push((layout, entity));
                bases.erase(layout.signal, entity);
            }
        }
        erased.sort_by_key(|&(layout, entity)| (layout.signal, entity));

        for (tier, partition) in old.tier_partitions() {
            let mut tombstones = SortedRows::default();
            for &(layout, entity) in &erased {
                let series = Key::in_tier(tier, layout, entity);
                for row in self.store().scan_prefix(&partition, series)? {
                    let (key, _) = row?;
                    tombstones.delete(&key);
                }
            }
            tombstones.ingest(self.engine(), &partition)?;
        }
        Ok(())
    }

    /// Deletes every row of a signal or a revision that `layouts` does not have.
    pub(super) fn purge_retired(&self, old: &Meta, layouts: &Layouts) -> Result<()> {
        for (tier, partition) in old.tier_partitions() {
            let keyed_by = if tier == Tier::Daily { KeyedBy::Revision } else { KeyedBy::Signal };
            self.delete_unowned(&partition, Key::EMPTY, keyed_by, layouts)?;
            self.delete_unowned(&partition, Key::EMPTY.signal(INSTANTS), KeyedBy::Signal, layouts)?;
        }
        for (tag, keyed_by) in [
            (BASE, KeyedBy::Revision),
            (FINGERPRINTS, KeyedBy::Signal),
            (MINUTES, KeyedBy::Signal),
            (SERIES, KeyedBy::Revision),
        ] {
            self.delete_unowned(STATE, Key::tagged(tag), keyed_by, layouts)?;
        }
        Ok(())
    }

    /// Of the keys under `prefix`, deletes those in the gaps between what the layouts own.
    fn delete_unowned(
        &self,
        partition: &str,
        prefix: Key,
        keyed_by: KeyedBy,
        layouts: &Layouts,
    ) -> Result<()> {
        let store = self.store();
        let mut occupied = Vec::new();
        for gap in gaps(prefix, keyed_by, layouts) {
            if store.scan(partition, &gap.start, &gap.end)?.next().is_some() {
                occupied.push(gap);
            }
        }
        if occupied.is_empty() {
            return Ok(());
        }
        self.engine().ingest(partition, &mut |sink| {
            for gap in &occupied {
                for row in store.scan(partition, &gap.start, &gap.end)? {
                    let (key, _) = row?;
                    sink.delete(&key)?;
                }
            }
            Ok(())
        })
    }
}

/// The ranges of keys under `prefix` that belong to none of the layouts, in order.
fn gaps(prefix: Key, keyed_by: KeyedBy, layouts: &Layouts) -> Vec<Range<Vec<u8>>> {
    let mut gaps = Vec::new();
    let mut start = prefix.to_vec();
    for (_, layout) in layouts.iter() {
        let owned = keyed_by.prefix_of(prefix, layout);
        gaps.push(start..owned.to_vec());
        start = owned.end();
    }
    // A tier's own keys end where the instants begin.
    let end = if prefix.is_empty() { prefix.signal(INSTANTS).to_vec() } else { prefix.end() };
    gaps.push(start..end);
    gaps
}
