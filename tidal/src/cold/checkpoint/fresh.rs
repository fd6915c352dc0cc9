//! Writing a memtable's events as a fresh run, and keeping the list of series up to date.
//!
//! All that is read of the store is whether each series is in that list. The list is small, and is
//! gone through in order, so that costs far less than reading the series would.

use std::collections::BTreeMap;

use super::minutes::{self, MinuteCounts};
use super::{key_rows, sort};
use crate::cold::columns::details::Wanted;
use crate::cold::format::erasures::{Erasure, Tombstone};
use crate::cold::format::meta::Meta;
use crate::cold::format::outputs::{Outputs, WrittenRuns};
use crate::cold::format::runs::PartitionId;
use crate::cold::format::summaries::Exists;
use crate::cold::memtable::set::FlushInput;
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::ColdTier;
use crate::model::{EntityId, PackedEvent, Result};
use crate::schema::SignalId;
use crate::series::Layout;

/// What a memtable's events come to.
#[derive(Default)]
pub(super) struct Stored {
    pub(super) runs: WrittenRuns,
    /// The number of series that each signal now has.
    pub(super) series: BTreeMap<SignalId, u64>,
    /// The stored series that it has erased, in order.
    pub(super) erased: Vec<Erasure>,
    pub(super) minutes: MinuteCounts,
}

/// `meta` is the checkpoint that is being made.
pub(super) fn store(cold: &ColdTier, meta: &Meta, input: FlushInput<'_>) -> Result<Stored> {
    let mut stored = Stored { series: meta.series.clone(), ..Stored::default() };
    if input.signals().next().is_none() {
        return Ok(stored);
    }
    let before = cold.snapshot_of_store()?;
    let mut partitions = vec![PartitionId::Fresh, PartitionId::Entities];
    if input.signals().any(|(layout, of_signal)| layout.key_len > 1 || !of_signal.texts.is_empty())
    {
        partitions.push(PartitionId::Keys);
    }
    stored.runs = cold.run_maker().write(meta, &partitions, |outputs| {
        for (layout, of_signal) in input.signals() {
            let events = sort::by_series(of_signal);
            if let Some(fresh) = outputs.writer(PartitionId::Fresh) {
                let section = PartitionId::Fresh.section(layout);
                fresh.put_events(section, &events, &input.contents.details)?;
            }

            if let Some(keys) = outputs.writer(PartitionId::Keys) {
                key_rows::write(layout, of_signal, keys)?;
            }

            let mut erased = Vec::from_iter(of_signal.tombstones.entities());
            erased.sort_unstable();
            let listed = listed_among(&before, layout, &erased)?;
            let created = list_new_series(&before, layout, &events, &listed, outputs)?;
            let count = stored.series.entry(layout.signal).or_default();
            *count = count.saturating_sub(listed.len() as u64).saturating_add(created);
            // An expired series and the text of a key part are stored, though they are not listed.
            if !layout.expires() && !layout.is_derived() {
                erased = listed;
            }
            let Layout { signal, .. } = *layout;
            let tombstone = Tombstone::of_erasure(meta.checkpoint);
            stored.erased.extend(erased.iter().map(|&entity| Erasure {
                signal,
                entity,
                tombstone,
            }));
        }
        if let Some(fresh) = outputs.writer(PartitionId::Fresh) {
            stored.minutes = minutes::write_instants(input, fresh)?;
        }
        Ok(())
    })?;
    Ok(stored)
}

/// Those of some entities, which are in order, that the list of series has.
fn listed_among(
    before: &Snapshot<'_>,
    layout: &Layout,
    entities: &[EntityId],
) -> Result<Vec<EntityId>> {
    let mut listed = before.runs(PartitionId::Entities, layout).merged_on_demand(Wanted::Nothing);
    let mut stored = Vec::new();
    for &entity in entities {
        listed.advance_to(entity)?;
        if listed.peek() == Some(entity) {
            stored.push(entity);
        }
    }
    Ok(stored)
}

/// Lists the series of `events` that the store lacks, or has only as `erased`, and counts them.
fn list_new_series(
    before: &Snapshot<'_>,
    layout: &Layout,
    events: &[PackedEvent],
    erased: &[EntityId],
    outputs: &mut Outputs<'_>,
) -> Result<u64> {
    let Some(writer) = outputs.writer(PartitionId::Entities) else { return Ok(0) };
    let mut listed = before.runs(PartitionId::Entities, layout).merged_on_demand(Wanted::Nothing);
    let mut created = 0;
    for of_series in events.chunk_by(|a, b| a.entity == b.entity) {
        let entity = of_series[0].entity;
        listed.advance_to(entity)?;
        if listed.peek() != Some(entity) || erased.binary_search(&entity).is_ok() {
            writer.put(layout, entity, &Exists)?;
            created += 1;
        }
    }
    Ok(created)
}
