//! Checking a batch, on the writer's own thread and before it takes any lock.

use crate::api::Options;
use crate::ledger::SeriesTables;
use crate::model::{
    Action, Batch, Clock, Entity, Error, Event, Extent, PackedEvent, Record, Result, Scope,
    Timestamp, detail, limits,
};
use crate::schema::SignalId;
use crate::wal::EventHash;

/// What an event or a record counts for against the limit on a batch, besides its texts and fields.
pub(crate) const ROW_BYTES: usize = 24;

/// A batch that is ready to be logged.
#[derive(Default)]
pub(crate) struct CheckedBatch {
    /// The version of the schema that it was checked against.
    pub(crate) version: u64,
    pub(crate) rows: Vec<(SignalId, PackedEvent)>,
    pub(crate) records: Vec<CheckedRecord>,
    /// The details of the events, and the fields of the records.
    pub(crate) details: Vec<u8>,
    /// The entities that are texts, each after the position of its event.
    pub(crate) texts: Vec<(usize, Entity)>,
    /// The hashes of events that can have duplicates, each after the position of its event.
    pub(crate) hashes: Vec<(usize, EventHash)>,
    pub(crate) scope: Scope,
    pub(crate) merges_clashes: bool,
    pub(crate) cursors: Vec<(String, u64)>,
    pub(crate) bytes: usize,
}

pub(crate) struct CheckedRecord {
    pub(crate) kind: String,
    pub(crate) entity: Entity,
    pub(crate) action: Action,
    pub(crate) fields: Extent,
}

/// The events come by themselves, so that they need not be collected. The batch has all the rest.
pub(crate) fn check(
    events: impl IntoIterator<Item = Event>,
    Batch { records, cursors, scope, merges_clashes, .. }: Batch,
    tables: &SeriesTables,
    clock: &dyn Clock,
    options: &Options,
) -> Result<CheckedBatch> {
    let mut batch =
        CheckedBatch { version: tables.version, scope, merges_clashes, ..CheckedBatch::default() };
    for (name, _) in &cursors {
        limits::check_name("a cursor's name", name)?;
        batch.spend(ROW_BYTES + name.len())?;
    }
    batch.cursors = cursors;
    for (index, (record, action)) in records.into_iter().enumerate() {
        batch.push_record(record, action).map_err(|error| error.in_record(index))?;
    }

    let (events, now) = (events.into_iter(), clock.now());
    let latest =
        if options.trusts_times { Timestamp::MAX } else { now.saturating_add(options.max_future) };
    batch.rows.reserve(events.size_hint().0.min(limits::BATCH_BYTES / ROW_BYTES));
    for (index, event) in events.enumerate() {
        let time = event.time.unwrap_or(now);
        if time > latest {
            check_time(time, clock, options).map_err(|error| error.in_event(index))?;
        }
        batch.push(&event, time, tables, options).map_err(|error| error.in_event(index))?;
        if event.entity.text().is_some() {
            batch.texts.push((index, event.entity));
        }
    }
    Ok(batch)
}

/// Reads the clock afresh, since a slow iterator may have outlasted the first reading.
fn check_time(time: Timestamp, clock: &dyn Clock, options: &Options) -> Result<()> {
    let (now, allowed) = (clock.now(), options.max_future);
    if time <= now.saturating_add(allowed) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "its time, {time}, is more than {allowed:?} past the clock, which reads {now}"
    )))
}

impl CheckedBatch {
    #[inline]
    fn push(
        &mut self,
        event: &Event,
        time: Timestamp,
        tables: &SeriesTables,
        options: &Options,
    ) -> Result<()> {
        let signal = tables.catalog.signals()[tables.catalog.position(&event.signal)?].id;
        event.check()?;
        let detail = Extent::written(&mut self.details, |out| detail::pack(event, out));
        let row = PackedEvent { entity: event.entity.id(), time, weight: event.weight, detail };
        let index = self.rows.len();
        self.rows.push((signal, row));
        self.spend(ROW_BYTES + detail.len() + event.entity.text().map_or(0, str::len))?;
        if let Some(hash) = options.dedup.hash(signal, &row, event.id.as_deref(), &self.details) {
            self.hashes.push((index, hash));
        }
        Ok(())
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
