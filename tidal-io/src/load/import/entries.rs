//! The cursors in which a database keeps the imports of files with one key.

use tidal::{Batch, Db, Timestamp};

use super::flags::Flags;
use super::history::Fingerprint;
use super::span::Span;
use crate::report::{Error, ErrorKind, Result};

/// One import of a file, as far as it has got.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub(super) consumed: Fingerprint,
    /// Whether it was stopped, and an earlier import cannot stand in for it.
    pub(super) is_owed: bool,
    /// The first release recorded none, nor anything below.
    pub(super) flags: Option<Flags>,
    /// The counter of signals' births when it ran.
    pub(super) births: u64,
    /// Whether it deleted what was stored before it.
    pub(super) replaces: bool,
    /// The times of the events that it added.
    pub(super) span: Option<Span>,
}

/// An import that compares its rows with what is stored, and has not ended. Whichever import of the
/// file comes next has to go on in the same way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Unfinished {
    pub(super) stage: Stage,
    pub(super) flags: Flags,
    /// How many entries there were when it started.
    pub(super) entries_before: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    AddingNew = 1,
    /// What it replaces may or may not have been deleted.
    Deleting = 2,
    Replacing = 3,
}

pub(super) struct Entries {
    prefix: String,
    /// Oldest first.
    pub(super) all: Vec<Entry>,
    pub(super) unfinished: Option<Unfinished>,
}

impl Entries {
    pub(super) fn none(key: &str) -> Self {
        Self { prefix: format!("tidal.import/{key}"), all: Vec::new(), unfinished: None }
    }

    pub(super) fn read(db: &Db, key: &str) -> Result<Self> {
        let mut entries = Self::none(key);
        while let Some(entry) = entries.read_next(db)? {
            entries.all.push(entry);
        }
        entries.unfinished = entries.read_unfinished(db)?;
        Ok(entries)
    }

    /// Whether the database still has just these.
    pub(super) fn are_current(&self, db: &Db) -> Result<bool> {
        Ok(self.read_next(db)?.is_none() && self.read_unfinished(db)? == self.unfinished)
    }

    fn read_next(&self, db: &Db) -> Result<Option<Entry>> {
        let get = |part| db.cursor(&self.next_name(part));
        let (Some(length), Some(hash)) = (get("length")?, get("hash")?) else { return Ok(None) };
        let time = |nanos: u64| Timestamp::from_nanos(nanos.cast_signed());
        let flags = get("reading")?.zip(get("filter")?);
        let span = get("first")?.zip(get("last")?);
        Ok(Some(Entry {
            consumed: Fingerprint { length, hash },
            is_owed: get("owed")? == Some(1),
            flags: flags.map(|(reading, filter)| Flags { reading, filter }),
            births: get("births")?.unwrap_or(0),
            replaces: get("replaces")? == Some(1),
            span: span.map(|(first, last)| Span { first: time(first), last: time(last) }),
        }))
    }

    /// Makes a batch say how far the import after the known ones has got.
    pub(super) fn record_next(&self, batch: &mut Batch, entry: &Entry) {
        let mut set = |part, value| batch.set_cursor(self.next_name(part), value);
        set("length", entry.consumed.length);
        set("hash", entry.consumed.hash);
        set("owed", entry.is_owed.into());
        set("births", entry.births);
        if let Some(flags) = entry.flags {
            set("reading", flags.reading);
            set("filter", flags.filter);
        }
        if entry.replaces {
            set("replaces", 1);
        }
        if let Some(span) = entry.span {
            set("first", span.first.as_nanos().cast_unsigned());
            set("last", span.last.as_nanos().cast_unsigned());
        }
    }

    fn read_unfinished(&self, db: &Db) -> Result<Option<Unfinished>> {
        let get = |part| db.cursor(&self.unfinished_name(part)).map(|value| value.unwrap_or(0));
        let stage = match get("stage")? {
            0 => return Ok(None),
            1 => Stage::AddingNew,
            2 => Stage::Deleting,
            3 => Stage::Replacing,
            other => {
                let cause = format!("the cursor {} has {other}", self.unfinished_name("stage"));
                return Err(Error::new(
                    ErrorKind::Database,
                    cause + ", which is no stage of an import",
                ));
            }
        };
        let flags = Flags { reading: get("reading")?, filter: get("filter")? };
        Ok(Some(Unfinished { stage, flags, entries_before: get("entries")? as usize }))
    }

    /// Makes a batch say that the import after the known ones has reached a stage.
    pub(super) fn record_stage(&mut self, batch: &mut Batch, stage: Stage, flags: Flags) {
        let entries_before = self.all.len();
        self.unfinished = Some(Unfinished { stage, flags, entries_before });
        let mut set = |part, value| batch.set_cursor(self.unfinished_name(part), value);
        set("stage", stage as u64);
        set("reading", flags.reading);
        set("filter", flags.filter);
        set("entries", entries_before as u64);
    }

    pub(super) fn record_end(&self, batch: &mut Batch) {
        if self.unfinished.is_some() {
            batch.set_cursor(self.unfinished_name("stage"), 0);
        }
    }

    fn next_name(&self, part: &str) -> String {
        format!("{}/{}/{part}", self.prefix, self.all.len())
    }

    fn unfinished_name(&self, part: &str) -> String {
        format!("{}/unfinished/{part}", self.prefix)
    }
}
