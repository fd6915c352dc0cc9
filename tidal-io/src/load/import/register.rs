//! The note in which a cluster keeps the imports of files with one key.
//!
//! A register changes by compare-and-swap, so imports may run side by side.

use serde::{Deserialize, Serialize};

use super::flags::Flags;
use super::history::{Fingerprint, Key, Match};
use crate::load::cluster::{Cluster, cluster_failed};
use crate::mapping::EventFile;
use crate::report::{Error, ErrorKind, Result};

/// One import in a register.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "StoredEntry", into = "StoredEntry")]
pub(super) struct Entry {
    pub(super) consumed: Fingerprint,
    /// The rows that earlier imports had taken.
    pub(super) rows_before: u64,
    /// Whether it is unfinished.
    pub(super) is_owed: bool,
    /// The first release recorded none.
    pub(super) flags: Option<Flags>,
}

/// An entry as a JSON array: the length, the hash, the rows before it, whether it is owed, and the
/// hashes of its reading and its filter.
#[derive(Serialize, Deserialize)]
struct StoredEntry(
    u64,
    u64,
    u64,
    bool,
    #[serde(default, skip_serializing_if = "Option::is_none")] Option<[u64; 2]>,
);

impl From<StoredEntry> for Entry {
    fn from(stored: StoredEntry) -> Self {
        let StoredEntry(length, hash, rows_before, is_owed, flags) = stored;
        let flags = flags.map(|[reading, filter]| Flags { reading, filter });
        Self { consumed: Fingerprint { length, hash }, rows_before, is_owed, flags }
    }
}

impl From<Entry> for StoredEntry {
    fn from(entry: Entry) -> Self {
        let flags = entry.flags.map(|flags| [flags.reading, flags.filter]);
        Self(entry.consumed.length, entry.consumed.hash, entry.rows_before, entry.is_owed, flags)
    }
}

/// An import that is in its register.
pub(super) struct Entered<'a> {
    key: &'a Key,
    number: usize,
}

impl Entered<'_> {
    /// What its rows are sent as. Each import is a source of its own.
    pub(super) fn source(&self) -> String {
        format!("{}/{}", note_name(self.key), self.number)
    }

    pub(super) fn finish(&self, cluster: &impl Cluster) -> Result<()> {
        loop {
            let mut register = Register::read(cluster, self.key)?;
            let Some(entry) = register.entries.get_mut(self.number) else {
                let cause = "the cluster has lost its note of this import";
                return Err(Error::new(ErrorKind::Cluster, cause));
            };
            entry.is_owed = false;
            if register.try_store()? {
                return Ok(());
            }
        }
    }
}

/// An entry whose rows a file starts with.
pub(super) struct Found<'a> {
    pub(super) entered: Entered<'a>,
    pub(super) entry: Entry,
    pub(super) rows: u64,
    pub(super) was_cut: bool,
}

/// The imports of files with one key, as they were when the note was read.
pub(super) struct Register<'a, C: Cluster> {
    cluster: &'a C,
    key: &'a Key,
    note: C::Note,
    /// Oldest first.
    entries: Vec<Entry>,
}

fn note_name(key: &Key) -> String {
    format!("import-{}", key.digits)
}

impl<'a, C: Cluster> Register<'a, C> {
    pub(super) fn read(cluster: &'a C, key: &'a Key) -> Result<Self> {
        let name = note_name(key);
        let note = cluster.note(&name).map_err(cluster_failed)?;
        let entries = match note.as_ref() {
            [] => Vec::new(),
            json => serde_json::from_slice(json).map_err(|error| {
                cluster_failed(error).context(format_args!("the cluster's note {name}"))
            })?,
        };
        Ok(Self { cluster, key, note, entries })
    }

    pub(super) fn has_imports(&self) -> bool {
        self.entries.iter().any(|entry| entry.consumed.length > 0)
    }

    /// Those of the entries that `counts` takes which the file starts with, the shortest first.
    pub(super) fn find(
        &self,
        file: &EventFile<'_>,
        counts: fn(&Entry) -> bool,
    ) -> Result<Vec<Found<'a>>> {
        let fingerprint =
            |entry: &Entry| if counts(entry) { entry.consumed } else { Fingerprint::default() };
        let fingerprints = Vec::from_iter(self.entries.iter().map(fingerprint));
        let mut all = Vec::new();
        for Match { number, rows, was_cut } in self.key.find(&fingerprints, file)? {
            let entered = Entered { key: self.key, number };
            all.push(Found { entered, entry: self.entries[number], rows, was_cut });
        }
        Ok(all)
    }

    /// `None` means that another import has changed the register first.
    pub(super) fn try_add(mut self, entry: Entry) -> Result<Option<Entered<'a>>> {
        let entered = Entered { key: self.key, number: self.entries.len() };
        self.entries.push(entry);
        Ok(self.try_store()?.then_some(entered))
    }

    fn try_store(self) -> Result<bool> {
        let json = serde_json::to_vec(&self.entries).map_err(cluster_failed)?;
        self.cluster.replace_note(&self.note, &json).map_err(cluster_failed)
    }
}
