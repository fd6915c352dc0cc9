//! Bounding what derived signals make of one frame.
//!
//! A frame is derived whole, in memory, and again at each replay. So one that fanned out without bound
//! could leave a database that cannot be opened. Nearly every batch is within the limit whatever its
//! lists hold. The rare one that may not be is derived once beforehand, to count.

use super::apply::StateMachine;
use super::checked::{Change, CheckedBatch};
use crate::derived::SourceEvent;
use crate::keying::{EventParts, Horizons, PendingRows, RecordReader, SignalDeriver};
use crate::model::{Error, Result, Timestamp, Version, detail, limits};
use crate::schema::Catalog;

/// At least the number of derived events that a batch will make, unless its records change first.
pub(crate) fn bound(
    batch: &CheckedBatch,
    state: &StateMachine,
    catalog: &Catalog,
) -> Result<usize> {
    let most_keys: usize = catalog.derived().map(|(_, rule)| rule.max_keys()).sum();
    let at_most = batch.events.len().saturating_mul(most_keys);
    // A batch that merges collisions has been acknowledged elsewhere, and cannot be refused.
    if at_most <= limits::DERIVED_EVENTS || batch.merges_collisions {
        return Ok(at_most);
    }

    let mut pending = PendingRows::default();
    for record in &batch.records {
        if let Change::Put { fields, time, .. } = record.change {
            let version = Version {
                since: time.unwrap_or(Timestamp::MIN),
                fields: Some(fields.of(&batch.details)),
            };
            pending.add_version(&batch.kinds[record.kind].name, record.id, version);
        }
    }
    let cold = state.cold();
    let reader = RecordReader { cold, pending: Some(&pending) };
    let horizons = Horizons::of(&cold.log_totals());
    let mut parts = EventParts::default();
    let mut count = 0;
    for (declared, rule) in catalog.derived() {
        let mut deriver = SignalDeriver::new(declared, rule, state.records(), &mut parts);
        for source in declared.signal.sources().iter().filter_map(|name| catalog.find(name)) {
            for (_, event) in batch.events.iter().filter(|(signal, _)| *signal == source.id) {
                let event = SourceEvent {
                    signal: &source.signal.name,
                    entity: event.entity,
                    time: event.time,
                    weight: event.weight,
                    fields: cold.sound(detail::split(event.detail.of(&batch.details)))?.fields,
                };
                parts.start_event();
                deriver.take(event, &mut parts, horizons, reader)?;
                count += deriver.made.events().len();
                deriver.made.clear();
                if count > limits::DERIVED_EVENTS {
                    let limit = limits::DERIVED_EVENTS;
                    return Err(Error::invalid(format!(
                        "derived signals would make more than {limit} events of the batch; split it"
                    )));
                }
            }
        }
    }
    Ok(count)
}

/// How many of a group's first batches can share a frame, which is at least one.
pub(crate) fn batches_in_frame(group: &[CheckedBatch]) -> usize {
    let mut total = 0_usize;
    let fits = |batch: &&CheckedBatch| {
        total = total.saturating_add(batch.fan_out);
        total <= limits::DERIVED_EVENTS
    };
    group.iter().take_while(fits).count().max(1)
}
