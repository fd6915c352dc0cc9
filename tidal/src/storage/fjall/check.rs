//! Checking fjall's folder before fjall sees it. Nothing here changes a file.
//!
//! fjall takes a missing file for an unfinished step, and tidies up by deleting what depended on
//! it. It trusts its list of tables without checking the checksum that it stores for it, panics at
//! a stray folder, and allocates what a table's footer says before checking that.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use super::layout::{
    DIRECTORY, KEYSPACES, TABLES, TableList, VERSION, check_file, keyspace_path, table_path,
};
use crate::model::{Error, IoContext, Result};
use crate::storage::engine::Inventory;

const VERSION_CONTENT: &[u8] = b"FJL\x03";
const JOURNAL: &str = "0.jnl";
const LOCK: &str = "lock";

/// How much of each table is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    Footer,
    Whole,
}

/// What a look at the store's files has found.
#[derive(Default)]
pub(crate) struct FileCheck {
    pub(crate) tables: u64,
    pub(crate) bytes: u64,
    pub(crate) faults: Vec<Fault>,
}

pub(crate) struct Fault {
    /// The partition whose rows it harms, if any.
    pub(crate) partition: Option<String>,
    pub(crate) error: Error,
}

impl FileCheck {
    /// Checks a store that should hold the `expected` partitions.
    pub(crate) fn of(store: &Path, expected: &Inventory, depth: Depth) -> Self {
        let mut check = Self::default();
        check.note(None, check_root(store));
        check.check_keyspace(None, &keyspace_path(store, DIRECTORY), Depth::Whole);
        for (name, &id) in expected {
            check.check_keyspace(Some(name), &keyspace_path(store, id), depth);
        }
        let Some(ids) = check.note(None, keyspace_ids(store)) else { return check };
        for id in ids {
            if id != DIRECTORY && !expected.values().any(|&listed| listed == id) {
                check.check_unlisted_keyspace(&keyspace_path(store, id));
            }
        }
        check
    }

    /// Fails with the first fault.
    pub(crate) fn into_result(self) -> Result<()> {
        match self.faults.into_iter().next() {
            Some(fault) => Err(fault.error),
            None => Ok(()),
        }
    }

    /// Keeps a failure as a fault.
    fn note<T>(&mut self, partition: Option<&str>, outcome: Result<T>) -> Option<T> {
        match outcome {
            Ok(value) => Some(value),
            Err(error) => {
                self.faults.push(Fault { partition: partition.map(str::to_owned), error });
                None
            }
        }
    }

    fn check_keyspace(&mut self, partition: Option<&str>, keyspace: &Path, depth: Depth) {
        let Some(list) = self.note(partition, TableList::read(keyspace)) else { return };
        // A stray file harms no row.
        self.note(None, check_table_names(&keyspace.join(TABLES)));
        for table in list.tables {
            let checksum = (depth == Depth::Whole).then_some(table.checksum);
            let outcome = check_file(&table_path(keyspace, table.id), checksum);
            if let Some(len) = self.note(partition, outcome) {
                self.bytes += len;
            }
            self.tables += 1;
        }
    }

    /// Such a keyspace was being created or removed, so a crash may have left it without some of
    /// its files. Those that it has must be sound, since fjall may read them.
    fn check_unlisted_keyspace(&mut self, keyspace: &Path) {
        let mut unlisted = Self::default();
        unlisted.check_keyspace(None, keyspace, Depth::Footer);
        for fault in unlisted.faults {
            let is_missing = matches!(&fault.error, Error::Damaged { path, .. } if !path.exists());
            if !is_missing {
                self.faults.push(fault);
            }
        }
    }
}

/// Without its version file fjall starts afresh, and without its journal it hides every row.
fn check_root(store: &Path) -> Result<()> {
    let version = store.join(VERSION);
    if fs::read(&version).present("read", &version)? != VERSION_CONTENT {
        return Err(Error::damaged(version, "it is not as fjall 3 writes it"));
    }
    let lock = store.join(LOCK);
    fs::metadata(&lock).present("read", &lock)?;

    // A new journal is a long run of zeros, which fjall cuts off when it next opens it.
    let journal = store.join(JOURNAL);
    let mut file = File::open(&journal).present("read", &journal)?;
    let mut first_byte = [0];
    let count = file.read(&mut first_byte).present("read", &journal)?;
    if count > 0 && first_byte != [0] {
        return Err(Error::damaged(journal, "it should be empty"));
    }
    let is_journal = |name: &str| name.to_ascii_lowercase().ends_with(".jnl");
    list_refusing_strays(store, |entry| entry.name == JOURNAL || !is_journal(&entry.name))?;
    Ok(())
}

/// The ids of the keyspaces that have folders. fjall passes over a file among them, but a numbered
/// file would be in the way of a keyspace.
pub(super) fn keyspace_ids(store: &Path) -> Result<Vec<u64>> {
    let belongs = |entry: &Entry| entry.is_file != entry.number().is_some();
    let entries = list_refusing_strays(&store.join(KEYSPACES), belongs)?;
    Ok(entries.iter().filter_map(Entry::number).collect())
}

/// fjall passes over the files that macOS leaves.
fn check_table_names(tables: &Path) -> Result<()> {
    list_refusing_strays(tables, |entry| {
        let is_of_macos = entry.name == ".DS_Store" || entry.name.starts_with("._");
        entry.is_file && (entry.number().is_some() || is_of_macos)
    })?;
    Ok(())
}

struct Entry {
    name: String,
    is_file: bool,
}

impl Entry {
    fn number(&self) -> Option<u64> {
        self.name.parse().ok()
    }
}

/// Lists a folder. An entry that does not belong there is damage.
fn list_refusing_strays(folder: &Path, belongs: impl Fn(&Entry) -> bool) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for found in fs::read_dir(folder).present("read", folder)? {
        let found = found.context("list", folder)?;
        let path = found.path();
        let stray = || Error::damaged(&path, "it does not belong in the store");
        let name = found.file_name().into_string().map_err(|_| stray())?;
        let entry = Entry { name, is_file: path.is_file() };
        if !belongs(&entry) {
            return Err(stray());
        }
        entries.push(entry);
    }
    Ok(entries)
}
