//! Checking a batch, on the caller's own thread and before it takes any lock.
//!
//! All that can be done without knowing what has been written before is done here, so that
//! concurrent writers do it in parallel.

use crate::engine::options::Options;
use crate::ledger::SeriesTables;
use crate::model::{
    Action, Batch, Clock, Entity, Error, Event, Extent, PackedEvent, Record, RecordChange, Result,
    Scope, Timestamp, detail, limits,
};
use crate::schema::SignalId;
use crate::wal::EventHash;

/// What an event or a record counts for against the limit on a batch, besides its texts and fields.
pub(crate) const ROW_BYTES: usize = 24;

/// A batch that is ready to be logged.
#[derive(Default)]
pub(crate) struct CheckedBatch {
    /// The version of the schema that it was checked against.
    pub(super) schema_version: u64,
    pub(super) events: Vec<(SignalId, PackedEvent)>,
    pub(super) records: Vec<CheckedRecord>,
    /// The details of the events, and the fields of the records.
    pub(super) details: Vec<u8>,
    /// The events' entities that are texts.
    pub(super) texts: Vec<OfEvent<Entity>>,
    /// The hashes of the events that can have duplicates.
    pub(super) hashes: Vec<OfEvent<EventHash>>,
    pub(super) scope: Scope,
    pub(super) merges_collisions: bool,
    pub(super) cursors: Vec<(String, u64)>,
    bytes: usize,
}

/// Something that only some events have.
pub(super) struct OfEvent<T> {
    /// The event's position in its batch.
    pub(super) event: usize,
    pub(super) value: T,
}

pub(super) struct CheckedRecord {
    pub(super) kind: String,
    pub(super) entity: Entity,
    pub(super) action: Action,
    pub(super) fields: Extent,
}

/// What a batch is checked against.
#[derive(Clone, Copy)]
pub(crate) struct Intake<'a> {
    pub(crate) tables: &'a SeriesTables,
    pub(crate) clock: &'a dyn Clock,
    pub(crate) options: &'a Options,
}

impl Intake<'_> {
    /// The events come by themselves, so that they need not be collected. `rest` has all the rest.
    pub(crate) fn check(
        self,
        events: impl IntoIterator<Item = Event>,
        rest: Batch,
    ) -> Result<CheckedBatch> {
        debug_assert!(rest.events.is_empty());
        let mut batch = CheckedBatch {
            schema_version: self.tables.version,
            scope: rest.scope,
            merges_collisions: rest.merges_collisions,
            ..CheckedBatch::default()
        };
        for (name, _) in &rest.cursors {
            limits::check_name("a cursor's name", name)?;
            batch.spend(ROW_BYTES + name.len())?;
        }
        batch.cursors = rest.cursors;
        for (index, RecordChange { record, action }) in rest.records.into_iter().enumerate() {
            batch.push_record(record, action).map_err(|error| error.in_record(index))?;
        }

        let events = events.into_iter();
        let now = self.clock.now();
        let latest = if self.options.trusts_times {
            Timestamp::MAX
        } else {
            now.saturating_add(self.options.max_future)
        };
        let (at_least, _) = events.size_hint();
        batch.events.reserve(at_least.min(limits::BATCH_BYTES / ROW_BYTES));
        for (index, event) in events.enumerate() {
            let time = event.time.unwrap_or(now);
            if time > latest {
                self.check_future_time(time).map_err(|error| error.in_event(index))?;
            }
            self.push_event(&mut batch, &event, time).map_err(|error| error.in_event(index))?;
            if event.entity.text().is_some() {
                batch.texts.push(OfEvent { event: index, value: event.entity });
            }
        }
        Ok(batch)
    }

    /// Reads the clock afresh, since a slow iterator may have outlasted the first reading.
    fn check_future_time(self, time: Timestamp) -> Result<()> {
        let now = self.clock.now();
        let allowed = self.options.max_future;
        if time <= now.saturating_add(allowed) {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "its time, {time}, is more than {allowed:?} past the clock, which reads {now}"
        )))
    }

    #[inline]
    fn push_event(&self, batch: &mut CheckedBatch, event: &Event, time: Timestamp) -> Result<()> {
        let catalog = &self.tables.catalog;
        let signal = catalog.signals()[catalog.position(&event.signal)?].id;
        event.check()?;
        let detail = Extent::written(&mut batch.details, |out| detail::pack(event, out));
        let packed = PackedEvent { entity: event.entity.id(), time, weight: event.weight, detail };
        let index = batch.events.len();
        batch.events.push((signal, packed));
        batch.spend(ROW_BYTES + detail.len() + event.entity.text().map_or(0, str::len))?;
        let hash = self.options.dedup.hash(signal, &packed, event.id.as_deref(), &batch.details);
        if let Some(hash) = hash {
            batch.hashes.push(OfEvent { event: index, value: hash });
        }
        Ok(())
    }
}

impl CheckedBatch {
    /// What it counts for against the limits on a batch and on the queue.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    fn push_record(&mut self, record: Record, action: Action) -> Result<()> {
        record.check()?;
        let Record { kind, entity, fields } = record;
        let fields = Extent::written(&mut self.details, |out| fields.pack(out));
        self.spend(ROW_BYTES + kind.len() + fields.len() + entity.text().map_or(0, str::len))?;
        self.records.push(CheckedRecord { kind, entity, action, fields });
        Ok(())
    }

    #[inline]
    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.bytes += bytes;
        if self.bytes > limits::BATCH_BYTES {
            return Err(Error::invalid("the batch has passed its limit of 64 MiB; split it"));
        }
        Ok(())
    }
}
