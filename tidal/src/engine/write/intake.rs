//! Checking a batch, on the caller's own thread and before it takes any lock.
//!
//! All that can be done without knowing what has been written before is done here, so that
//! concurrent writers do it in parallel.

use foldhash::HashMap;

use super::checked::{
    Change, CheckedBatch, CheckedRecord, CheckedText, HashedEvent, Kind, Origin, hash_of,
};
use crate::engine::options::Options;
use crate::ledger::SeriesTables;
use crate::model::fields::{self, FieldList};
use crate::model::{
    Action, Batch, Clock, EntityRef, Error, Event, EventColumns, EventRef, Extent, PackedEvent,
    Record, RecordChange, Result, Timestamp, detail, limits,
};
use crate::schema::Signal;

/// What an event or a record counts for against the limit on a batch, besides its texts and fields.
pub(crate) const ROW_BYTES: usize = 24;

/// A batch that is being checked, and what it is checked against.
pub(crate) struct Intake<'a> {
    tables: &'a SeriesTables,
    clock: &'a dyn Clock,
    options: &'a Options,
    /// The time of an event that was given none.
    now: Timestamp,
    /// A later time has to be checked against the clock.
    latest: Timestamp,
    batch: CheckedBatch,
    /// From a kind to its position in the batch. Most batches have one kind, and never use this.
    later_kinds: HashMap<String, usize>,
    /// These go after the events' texts.
    record_texts: Vec<CheckedText>,
}

impl<'a> Intake<'a> {
    /// Takes all of a batch but its events.
    pub(crate) fn start(
        tables: &'a SeriesTables,
        clock: &'a dyn Clock,
        options: &'a Options,
        rest: Batch,
    ) -> Result<Self> {
        debug_assert!(rest.events.is_empty());
        let by_clock = clock.now();
        let latest = if options.trusts_times {
            Timestamp::MAX
        } else {
            by_clock.saturating_add(options.max_future)
        };
        let now = rest.now.unwrap_or(by_clock);
        let mut intake = Self {
            tables,
            clock,
            options,
            now,
            latest,
            batch: CheckedBatch {
                schema_version: tables.version,
                scope: rest.scope,
                now: Some(now),
                merges_collisions: rest.merges_collisions,
                ..CheckedBatch::default()
            },
            later_kinds: HashMap::default(),
            record_texts: Vec::new(),
        };
        for (name, _) in &rest.cursors {
            limits::check_name("a cursor's name", name)?;
            intake.spend(ROW_BYTES + name.len())?;
        }
        intake.batch.cursors = rest.cursors;
        for (index, RecordChange { record, action }) in rest.records.into_iter().enumerate() {
            intake.push_record(&record, action).map_err(|error| error.in_record(index))?;
        }
        Ok(intake)
    }

    pub(crate) fn push_events(&mut self, events: impl IntoIterator<Item = Event>) -> Result<()> {
        let events = events.into_iter();
        let (at_least, _) = events.size_hint();
        self.reserve(at_least);
        for event in events {
            let index = self.batch.events.len();
            self.push_event(&event.borrowed()).map_err(|error| error.in_event(index))?;
        }
        Ok(())
    }

    pub(crate) fn push_columns(&mut self, columns: &EventColumns<'_>) -> Result<()> {
        let rows = columns.rows()?;
        self.reserve(rows);
        let mut fields = Vec::new();
        for row in 0..rows {
            let index = self.batch.events.len();
            let pushed = columns.event(row, &mut fields).and_then(|event| self.push_event(&event));
            pushed.map_err(|error| error.in_event(index))?;
        }
        Ok(())
    }

    pub(crate) fn finish(mut self) -> CheckedBatch {
        self.batch.texts.append(&mut self.record_texts);
        self.batch
    }

    fn reserve(&mut self, events: usize) {
        self.batch.events.reserve(events.min(limits::BATCH_BYTES / ROW_BYTES));
    }

    #[inline]
    fn push_event<'e>(&mut self, event: &EventRef<'e, impl FieldList<'e>>) -> Result<()> {
        let time = event.time.unwrap_or(self.now);
        if time > self.latest {
            self.check_future_time(time)?;
        }
        let catalog = &self.tables.catalog;
        let declared = &catalog.signals()[catalog.position(event.signal)?];
        if declared.rule.is_some() {
            return Err(cannot_be_written(&declared.signal));
        }
        event.check()?;

        let detail = Extent::written(&mut self.batch.details, |out| detail::pack(event, out));
        self.spend(ROW_BYTES + detail.len() + event.entity.text.map_or(0, str::len))?;
        let packed = PackedEvent { entity: event.entity.id(), time, weight: event.weight, detail };
        let index = self.batch.events.len();
        self.batch.events.push((declared.id, packed));
        let hash = self.options.dedup.hash(declared.id, &packed, event.id, &self.batch.details);
        if let Some(hash) = hash {
            self.batch.hashes.push(HashedEvent { event: index, hash });
        }
        if let Some(text) = self.text_of(event.entity, &declared.signal.kind, Origin::Event(index))
        {
            self.batch.texts.push(text);
        }
        Ok(())
    }

    /// Reads the clock afresh, since a slow iterator may have outlasted the first reading.
    fn check_future_time(&self, time: Timestamp) -> Result<()> {
        let now = self.clock.now();
        let allowed = self.options.max_future;
        if time <= now.saturating_add(allowed) {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "its time, {time}, is more than {allowed:?} past the clock, which reads {now}"
        )))
    }

    fn push_record(&mut self, record: &Record, action: Action) -> Result<()> {
        record.check()?;
        let since = record.time.unwrap_or(self.now);
        if since > self.latest {
            self.check_future_time(since)?;
        }
        let entity = record.entity.borrowed();
        let pack = |out: &mut Vec<u8>| fields::pack(record.fields.borrowed(), out);
        let fields = Extent::written(&mut self.batch.details, pack);
        self.spend(ROW_BYTES + record.kind.len() + fields.len() + entity.text.map_or(0, str::len))?;

        let change = match action {
            Action::Put => Change::Put {
                fields,
                hash: hash_of(fields.of(&self.batch.details)),
                time: record.time,
            },
            Action::Delete => Change::Delete,
            Action::DeleteIfStill(hash) => Change::DeleteIfStill { hash },
        };
        let index = self.batch.records.len();
        let kind = self.position_of_kind(&record.kind);
        self.batch.records.push(CheckedRecord { kind, id: entity.id(), change });
        if let Some(text) = self.text_of(entity, &record.kind, Origin::Record(index)) {
            self.record_texts.push(text);
        }
        Ok(())
    }

    /// Copies an entity's text into the batch, unless it is a number.
    #[inline]
    fn text_of(
        &mut self,
        entity: EntityRef<'_>,
        kind: &str,
        origin: Origin,
    ) -> Option<CheckedText> {
        let start = self.batch.spellings.len();
        self.batch.spellings.push_str(entity.text?);
        let spelling = start..self.batch.spellings.len();
        let kind = self.position_of_kind(kind);
        Some(CheckedText { origin, kind, digest: entity.digest, spelling })
    }

    /// Adds the kind to the batch if it is new there.
    fn position_of_kind(&mut self, name: &str) -> usize {
        let kinds = &mut self.batch.kinds;
        if kinds.first().is_some_and(|first| first.name == name) {
            return 0;
        }
        if let Some(&position) = self.later_kinds.get(name) {
            return position;
        }
        let position = kinds.len();
        kinds.push(Kind::new(name));
        if position > 0 {
            self.later_kinds.insert(name.to_owned(), position);
        }
        position
    }

    #[inline]
    fn spend(&mut self, bytes: usize) -> Result<()> {
        self.batch.bytes += bytes;
        if self.batch.bytes > limits::BATCH_BYTES {
            return Err(Error::invalid("the batch has passed its limit of 64 MiB; split it"));
        }
        Ok(())
    }
}

#[cold]
fn cannot_be_written(derived: &Signal) -> Error {
    let sources = derived.sources().join(" or ");
    Error::invalid(format!("{} is a derived signal; write to {sources} instead", derived.name))
}
