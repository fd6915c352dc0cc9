//! Adding a memtable's times to each signal's instants, and to its counts by minute.

use std::collections::BTreeMap;

use crate::cold::format::keys::{Key, MINUTES, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::minutes;
use crate::cold::format::run_writer::RunWriter;
use crate::cold::format::runs::Section;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::format::store::StoreReader;
use crate::cold::memtable::set::FlushInput;
use crate::model::{Day, Minute, Result, Timestamp};
use crate::schema::SignalId;

/// For each signal, the minutes that have new events, in order, with how many.
pub(super) type MinuteCounts = BTreeMap<SignalId, Vec<(Minute, u64)>>;

/// Writes the time of every event, erased ones too, and counts them by minute.
pub(super) fn write_instants(
    input: FlushInput<'_>,
    run: &mut RunWriter<'_>,
) -> Result<MinuteCounts> {
    let mut counts = MinuteCounts::new();
    let mut instants = Vec::new();
    for (layout, of_signal) in input.signals() {
        let mut times: Vec<Timestamp> = of_signal.events.iter().map(|event| event.time).collect();
        times.sort();
        let mut by_minute = Vec::from_iter(times.chunk_by(|a, b| a.minute() == b.minute()));
        let count_of = |times: &&[Timestamp]| (times[0].minute(), times.len() as u64);
        counts.insert(layout.signal, by_minute.iter().map(count_of).collect());

        by_minute.sort_by_cached_key(|times| minutes::entity_of(times[0].minute()));
        for times in by_minute {
            let entity = minutes::entity_of(times[0].minute());
            instants.clear();
            instants.extend(times.iter().map(|&time| minutes::instant(entity, time)));
            run.put_events(Section::instants(layout.signal), &instants, &[])?;
        }
    }
    Ok(counts)
}

/// The rows that add `added` to the stored counts, and delete those of signals that have been dropped.
pub(super) fn count_rows(
    store: StoreReader<'_>,
    old: &Meta,
    new: &Meta,
    added: &MinuteCounts,
) -> Result<SortedRows> {
    let mut rows = SortedRows::default();
    let mut signals = Vec::from_iter(old.log_totals.signals.keys().chain(added.keys()).copied());
    signals.sort_unstable();
    signals.dedup();
    for signal in signals {
        if new.catalog.position_of(signal).is_none() {
            for row in store.scan_prefix(STATE, Key::tagged(MINUTES).signal(signal))? {
                let (key, _) = row?;
                rows.delete(&key);
            }
        }
        let Some(of_signal) = added.get(&signal) else { continue };
        for of_day in of_signal.chunk_by(|(a, _), (b, _)| a.day() == b.day()) {
            let (first_minute, _) = of_day[0];
            let day = first_minute.day();
            let mut counts = stored_counts(store, old, signal, day)?;
            for &(minute, events) in of_day {
                let count = counts.entry(minute).or_default();
                *count = count.saturating_add(events);
            }
            rows.put(&minutes::counts_key(signal, day), |out| {
                minutes::encode_counts(new.checkpoint, day, counts.into_iter(), out);
            });
        }
    }
    Ok(rows)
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
