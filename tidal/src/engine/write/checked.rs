//! A batch on its way from its caller to the writer.
//!
//! It is a few flat buffers, so neither making it nor freeing it takes an allocation for each event.

use std::ops::Range;

use super::conflicts::FrameNumber;
use crate::model::{EntityId, Extent, PackedEvent, Scope, Timestamp, Versions, first_128_bits};
use crate::schema::SignalId;
use crate::wal::EventHash;

/// A batch that is ready to be logged.
#[derive(Default)]
pub(crate) struct CheckedBatch {
    /// The version of the schema that it was checked against.
    pub(super) schema_version: u64,
    pub(super) events: Vec<(SignalId, PackedEvent)>,
    pub(super) records: Vec<CheckedRecord>,
    /// The details of the events, and the fields of the records.
    pub(super) details: Vec<u8>,
    /// The kinds of its texts and records, which refer to them by position.
    pub(super) kinds: Vec<Kind>,
    /// The entities that are texts: those of the events in order, and then those of the records.
    pub(super) texts: Vec<CheckedText>,
    /// What the texts say, end to end.
    pub(super) spellings: String,
    pub(super) hashes: Vec<HashedEvent>,
    pub(super) scope: Scope,
    /// The time of the puts and deletes that have none. A batch with no records may lack it.
    pub(super) now: Option<Timestamp>,
    pub(super) merges_collisions: bool,
    pub(super) cursors: Vec<(String, u64)>,
    /// Boxed because a batch's own size counts against the queue, and a queued one has none.
    pub(super) lookups: Option<Box<Lookups>>,
    pub(super) bytes: usize,
    /// The most derived events that it will make.
    pub(crate) fan_out: usize,
}

impl CheckedBatch {
    /// What it counts for against the limits on a batch and on the queue.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn needs_lookups(&self) -> bool {
        !self.texts.is_empty() || !self.records.is_empty()
    }

    pub(crate) fn set_lookups(&mut self, lookups: Lookups) {
        self.lookups = Some(Box::new(lookups));
    }

    pub(super) fn spelling(&self, text: &CheckedText) -> &str {
        &self.spellings[text.spelling.clone()]
    }

    pub(super) fn text_key(&self, text: &CheckedText) -> TextKey {
        self.kinds[text.kind].key_of(text.digest)
    }

    pub(super) fn entity_key(&self, kind: usize, id: EntityId) -> EntityKey {
        EntityKey { kind: self.kinds[kind].digest, id }
    }
}

/// A kind of entity, with a hash that stands for it in keys, so that a key owns no text.
pub(super) struct Kind {
    pub(super) name: String,
    digest: u128,
}

impl Kind {
    pub(super) fn new(name: &str) -> Self {
        Self { name: name.to_owned(), digest: hash_of(name.as_bytes()) }
    }

    pub(super) fn key_of(&self, text_digest: u128) -> TextKey {
        // Without the rotation, the kind `a` with the text `b` would equal `b` with `a`.
        let mixed = text_digest ^ self.digest.rotate_left(1);
        TextKey { id: mixed as u64, check: (mixed >> 64) as u64 }
    }
}

/// Stands for one text of one kind.
#[derive(Clone, Copy)]
pub(super) struct TextKey {
    /// The text's id, mixed with its kind.
    pub(super) id: u64,
    /// The rest of its digest, likewise.
    pub(super) check: u64,
}

/// Stands for one id of one kind.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct EntityKey {
    kind: u128,
    id: EntityId,
}

/// The entity of one event or record, if it is a text.
pub(super) struct CheckedText {
    pub(super) origin: Origin,
    pub(super) kind: usize,
    /// 128 bits that tell texts apart even when their ids collide.
    pub(super) digest: u128,
    pub(super) spelling: Range<usize>,
}

impl CheckedText {
    pub(super) fn id(&self) -> EntityId {
        EntityId::new(self.digest as u64)
    }
}

/// A position among a batch's events, or among its records.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    Event(usize),
    Record(usize),
}

/// An event that can have duplicates.
pub(super) struct HashedEvent {
    /// Its position in its batch.
    pub(super) event: usize,
    pub(super) hash: EventHash,
}

pub(super) struct CheckedRecord {
    pub(super) kind: usize,
    pub(super) id: EntityId,
    pub(super) change: Change,
}

/// What a batch does with a record. Each hash is from [`hash_of`].
#[derive(Clone, Copy)]
pub(super) enum Change {
    Put { fields: Extent, hash: u128, time: Option<Timestamp> },
    Delete,
    DeleteIfStill { hash: u128 },
}

/// 128 bits that stand for a record's packed fields, or for a kind.
pub(crate) fn hash_of(bytes: &[u8]) -> u128 {
    first_128_bits(blake3::hash(bytes))
}

/// What the database has of a batch's texts and records.
pub(crate) struct Lookups {
    /// They show all of this frame, and may show any part of those after it.
    pub(super) as_of: FrameNumber,
    /// One for each of the batch's texts that was not in the cache of known texts, in order.
    pub(super) claims: Vec<Claim>,
    /// The ids that those claim, each once.
    pub(super) ids: Vec<ClaimedId>,
    /// For each of the batch's records, the one that it would replace.
    pub(super) records: Vec<RecordState>,
}

/// A text's claim to its id.
pub(super) struct Claim {
    /// A position in [`CheckedBatch::texts`].
    pub(super) text: usize,
    /// A position in [`Lookups::ids`].
    pub(super) id: usize,
}

pub(super) struct ClaimedId {
    /// The position in [`CheckedBatch::texts`] of the first to claim it.
    pub(super) text: usize,
    pub(super) owner: Owner,
}

/// Whose an id is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    Nobody,
    Number,
    /// A text that is in the log, or in the frame being built.
    LoggedText {
        digest: u128,
    },
    /// A text of this batch, which has yet to be logged.
    NewText {
        digest: u128,
    },
}

/// Enough of an entity's record to tell what a change does to it.
pub(super) struct RecordState {
    /// `None` if it has no record now.
    pub(super) current: Option<Current>,
    /// `None` if it has never had one.
    pub(super) versions: Option<Versions>,
    /// If it has had only one version, its fields, which a second must list.
    pub(super) only_fields: Box<[u8]>,
    /// If it was deleted before the raw cutoff, the times of the versions that a put must clear away.
    pub(super) forgotten: Option<Vec<Timestamp>>,
}

#[derive(Clone, Copy)]
pub(super) struct Current {
    pub(super) updates: u64,
    pub(super) hash: u128,
}
