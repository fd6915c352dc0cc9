//! Sorting a memtable's events by series.
//!
//! The copy that a sort needs anyway deals them into bins by the top bits of their entities. Each
//! bin is then small enough to sort within the processor's cache, and needs little extra memory.

use crate::cold::memtable::contents::SignalEvents;
use crate::model::PackedEvent;

/// Each bin has about this many events, if the entities are spread evenly.
const EVENTS_PER_BIN: usize = if cfg!(test) { 4 } else { 32 };
/// More bins than 2 to this power would each be a miss of the cache as they are filled.
const MAX_BIN_BITS: u32 = 11;

/// The surviving events, in order of entity, then of time, and then of arrival.
pub(super) fn by_series(of_signal: &SignalEvents) -> Vec<PackedEvent> {
    let Some(&any_event) = of_signal.events.first() else { return Vec::new() };
    let entities = || of_signal.events.iter().map(|event| event.entity.get());
    let least = entities().min().unwrap_or(0);
    let span = entities().max().unwrap_or(0) - least;
    let bin_bits = (of_signal.events.len() / EVENTS_PER_BIN).max(2).ilog2().min(MAX_BIN_BITS);
    let shift = (u64::BITS - span.leading_zeros()).saturating_sub(bin_bits);
    let bin_of = |event: &PackedEvent| ((event.entity.get() - least) >> shift) as usize;

    // Each bin's size, then its start, and once it has been filled its end.
    let mut places = vec![0; 1 << bin_bits];
    for event in of_signal.surviving() {
        places[bin_of(event)] += 1;
    }
    let mut total = 0;
    for place in &mut places {
        total += std::mem::replace(place, total);
    }
    let mut sorted = vec![any_event; total];
    for event in of_signal.surviving() {
        let place = &mut places[bin_of(event)];
        sorted[*place] = *event;
        *place += 1;
    }

    let mut start = 0;
    for end in places {
        let bin = &mut sorted[start..end];
        bin.sort_by_key(|event| event.entity);
        for of_series in bin.chunk_by_mut(|a, b| a.entity == b.entity) {
            of_series.sort_by_key(|event| event.time);
        }
        start = end;
    }
    sorted
}
