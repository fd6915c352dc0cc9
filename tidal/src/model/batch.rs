//! The batch, which is the unit of an atomic write, and the counts that a write returns.

use super::{EntityId, Event, Record, Timestamp};

/// Events, changes to records, and cursors that commit together, or not at all.
///
/// ```
/// use tidal::{Batch, Event, Record};
///
/// let mut batch: Batch = (1..=3).map(|item| Event::new("view", item)).collect();
/// batch.put(Record::new(3).field("brand", "acme"));
/// batch.set_cursor("clicks.log", 4096);
/// ```
#[derive(Debug, Clone, Default)]
pub struct Batch {
    pub(crate) events: Vec<Event>,
    pub(crate) records: Vec<RecordChange>,
    pub(crate) cursors: Vec<(String, u64)>,
    pub(crate) scope: Scope,
    /// Whether a hash collision merges two entities, instead of refusing the batch.
    pub(crate) merges_collisions: bool,
    /// What stands in for the clock.
    pub(crate) now: Option<Timestamp>,
}

/// A dedup scope. Each scope remembers its own event ids.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Scope(pub(crate) u16);

#[derive(Debug, Clone)]
pub(crate) struct RecordChange {
    pub(crate) record: Record,
    pub(crate) action: Action,
}

/// What a batch does with a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Put,
    Delete,
    /// Deletes the record only if its fields still have this hash.
    DeleteIfStill(u128),
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an event.
    pub fn push(&mut self, event: Event) {
        self.events.push(event);
    }

    /// Inserts a record, or replaces all the fields of the one that its entity has. Changes to
    /// records take effect in the order in which they were added, and before the batch's events.
    pub fn put(&mut self, record: Record) {
        self.records.push(RecordChange { record, action: Action::Put });
    }

    /// Deletes an entity's record, if it has one.
    pub fn delete_record(&mut self, kind: impl Into<String>, entity: impl Into<EntityId>) {
        let record = Record::new(entity.into()).kind(kind);
        self.records.push(RecordChange { record, action: Action::Delete });
    }

    /// Records how far a source has been read, such as a file offset or a stream sequence.
    /// [`Db::cursor`](crate::Db::cursor) gives it back, so that the source can resume there.
    pub fn set_cursor(&mut self, name: impl Into<String>, position: u64) {
        self.cursors.push((name.into(), position));
    }

    /// Has its events compared only with those of batches in the same scope, which by default is 0.
    /// Each scope remembers its own [`dedup_capacity`](crate::DbBuilder::dedup_capacity) of ids, so
    /// which of one source's events count does not depend on how far any other has been read.
    pub fn set_dedup_scope(&mut self, scope: u16) {
        self.scope = Scope(scope);
    }

    /// Gives this time, in place of the clock's, to its events, puts and deletes that have none. So
    /// replicas that apply the batch at different moments agree.
    pub fn set_now(&mut self, now: Timestamp) {
        self.now = Some(now);
    }

    /// On a hash collision between an entity's text and another entity's id, merges the two
    /// entities instead of refusing the batch. That suits writes which have been acknowledged
    /// elsewhere, and so can no longer be refused.
    pub fn merge_hash_collisions(&mut self) {
        self.merges_collisions = true;
    }
}

impl From<Event> for Batch {
    fn from(event: Event) -> Self {
        Self::from_iter([event])
    }
}

impl From<Record> for Batch {
    fn from(record: Record) -> Self {
        Self::from_iter([record])
    }
}

impl FromIterator<Event> for Batch {
    fn from_iter<I: IntoIterator<Item = Event>>(events: I) -> Self {
        Self { events: events.into_iter().collect(), ..Self::default() }
    }
}

impl FromIterator<Record> for Batch {
    fn from_iter<I: IntoIterator<Item = Record>>(records: I) -> Self {
        let records = records
            .into_iter()
            .map(|record| RecordChange { record, action: Action::Put })
            .collect();
        Self { records, ..Self::default() }
    }
}

/// What a write did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Written {
    /// Events that now count.
    pub new: usize,
    /// Events that had been written before, and were left out.
    pub duplicates: usize,
    /// Records of entities that had none.
    pub inserted: usize,
    /// Records that took the place of different ones. A put that changes nothing is not counted.
    pub replaced: usize,
    /// Records that existed and were deleted.
    pub deleted: usize,
    /// Puts with a time that were stored as a version, and left the newest record as it was.
    #[cfg_attr(feature = "serde", serde(default))]
    pub versions: usize,
}
