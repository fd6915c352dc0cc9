//! Adding a memtable's times to each signal's counts by minute, and to its instants.

use std::collections::BTreeMap;

use super::output::TierOutput;
use crate::cold::format::keys::STATE;
use crate::cold::format::meta::Meta;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::format::store::StoreReader;
use crate::cold::format::{minutes, raw};
use crate::cold::memtable::set::FlushInput;
use crate::model::{Day, EntityId, Extent, Minute, PackedEvent, Result, Tier, Timestamp};
use crate::schema::SignalId;
use crate::wal::Segment;

/// The times of the events in one minute, in order.
struct MinuteOfEvents<'a> {
    minute: Minute,
    times: &'a [Timestamp],
}

/// Adds the instants to the raw partitions, whose other keys all come before theirs. Returns the
/// counts, which are rows of the state partition.
pub(super) fn pack(
    store: StoreReader<'_>,
    input: FlushInput<'_>,
    old: &Meta,
    checkpoint: Segment,
    tiers: &mut TierOutput<'_>,
) -> Result<SortedRows> {
    let mut count_rows = SortedRows::default();
    for (layout, of_signal) in input.signals() {
        let signal = layout.signal;
        let mut times: Vec<Timestamp> = of_signal.events.iter().map(|event| event.time).collect();
        times.sort();
        let mut by_minute: Vec<MinuteOfEvents<'_>> = times
            .chunk_by(|a, b| a.minute() == b.minute())
            .map(|times| MinuteOfEvents { minute: times[0].minute(), times })
            .collect();

        for of_day in by_minute.chunk_by(|a, b| a.minute.day() == b.minute.day()) {
            let day = of_day[0].minute.day();
            let mut counts = stored_counts(store, old, signal, day)?;
            for MinuteOfEvents { minute, times } in of_day {
                let count = counts.entry(*minute).or_default();
                *count = count.saturating_add(times.len() as u64);
            }
            let key = minutes::counts_key(signal, day);
            count_rows.put(&key, |out| minutes::encode_counts(day, counts.into_iter(), out));
        }

        // The keys of instants have the minute of the day before the day.
        by_minute.sort_by_key(|each| minutes::of_day(each.minute));
        for MinuteOfEvents { minute, times } in by_minute {
            let Some(partition) = tiers.partition_for(Tier::Raw, minute.day()) else { continue };
            let key = minutes::instants_prefix(signal, minute).number(checkpoint.0);
            let events: Vec<PackedEvent> = times.iter().copied().map(bare_event).collect();
            partition.rows.put(&key, |out| raw::encode(minute.day(), &events, &[], out));
        }
    }
    Ok(count_rows)
}

fn stored_counts(
    store: StoreReader<'_>,
    old: &Meta,
    signal: SignalId,
    day: Day,
) -> Result<BTreeMap<Minute, u64>> {
    let activity = old.log_totals.signals.get(&signal);
    let may_exist = activity.is_some_and(|had| had.oldest.day() <= day && day <= had.newest.day());
    if may_exist && let Some(value) = store.get(STATE, &minutes::counts_key(signal, day))? {
        return store.decoded(STATE, minutes::decode_counts(&value)).map(BTreeMap::from_iter);
    }
    Ok(BTreeMap::new())
}

/// An event of which a raw row keeps only the time.
fn bare_event(time: Timestamp) -> PackedEvent {
    PackedEvent { entity: EntityId::new(0), time, weight: 1.0, detail: Extent::default() }
}
