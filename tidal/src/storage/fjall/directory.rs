//! The directory: the keyspace in which fjall keeps the name and the options of each other one.
//!
//! | Key | Value |
//! |---|---|
//! | `c`, an id (big-endian u64), an option's name | The option |
//! | `n`, an id | The keyspace's name |
//!
//! Its compactions keep every version of a row. A read takes the version in the newest table, and
//! within a table the one with the highest sequence number.
//!
//! Two things in fjall can bring an old version back. It records a name before the keyspace's folder
//! is durable, and gives an id out again if its folder is gone. And on open it resumes its sequence
//! numbers from the other keyspaces alone, so a new row here can get a lower one than an old row. The
//! new row is read until a compaction puts both in one table, and from then on the old one is.
//!
//! So [`reconcile`] runs before fjall opens a store, and establishes these invariants:
//!
//! - Each partition that the manifest lists has its name, and no other keyspace has that name.
//! - A keyspace with no folder has no name.
//! - The version of a name that is read has the highest sequence number of them all.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use lsm_tree::{AbstractTree, AnyTree, InternalValue, SeqNo, SequenceNumberCounter};

use super::error::FjallContext;
use super::layout::{CURRENT, DIRECTORY, LIST_PREFIX, TABLES, TableList, keyspace_path};
use crate::disk::{Disk, RealDisk};
use crate::model::{Error, IoContext, Result};
use crate::storage::engine::{Bytes, Inventory};

const OPTION_TAG: u8 = b'c';
const NAME_TAG: u8 = b'n';

/// One version of the row that names a keyspace.
struct Naming {
    /// A tombstone has none.
    name: Option<String>,
    seqno: SeqNo,
}

/// Every version of one keyspace's name. The first is the one that a read finds.
type History = Vec<Naming>;

/// Rows to be ingested. One with no value is a tombstone.
type Corrections = BTreeMap<Bytes, Option<Bytes>>;

/// Corrects the directory of a store that is not open, and returns the lowest sequence number that
/// fjall may use from then on. It corrects nothing if an `expected` partition is missing.
pub(super) fn reconcile(store: &Path, expected: &Inventory) -> Result<SeqNo> {
    let path = keyspace_path(store, DIRECTORY);
    let next_seqno = SequenceNumberCounter::default();
    let config = lsm_tree::Config::new(&path, next_seqno.clone(), SequenceNumberCounter::default());
    let tree = config.open().doing("open", store)?;
    if let Some(highest) = tree.get_highest_persisted_seqno() {
        next_seqno.set(highest + 1);
    }

    let histories = read_histories(&tree, &path)?;
    let rightful = rightful_names(store, expected, &histories)?;
    let mut corrections = Corrections::new();
    for (id, history) in &histories {
        let naming = rightful.get(id).copied();
        if !is_settled(history, naming.and_then(|naming| naming.name.as_deref())) {
            tracing::warn!(keyspace = id, "correcting a name that a crash has left in the store");
            restate(&tree, *id, naming, &mut corrections).reading(&path)?;
        }
    }
    if !corrections.is_empty() {
        ingest(&tree, corrections).doing("write to", &path)?;
    }
    Ok(next_seqno.get())
}

pub(super) fn missing_partition(store: &Path, name: &str) -> Error {
    Error::damaged(store, format!("the partition {name} is missing"))
}

fn key_of(tag: u8, id: u64) -> Vec<u8> {
    [&[tag][..], &id.to_be_bytes()].concat()
}

/// Every version of every row whose key starts with `prefix`, from the newest table to the oldest.
fn versions(tree: &AnyTree, prefix: &[u8]) -> lsm_tree::Result<Vec<InternalValue>> {
    let mut rows = Vec::new();
    for table in tree.current_version().iter_tables() {
        for row in table.range(lsm_tree::util::prefix_to_range(prefix)) {
            rows.push(row?);
        }
    }
    Ok(rows)
}

fn read_histories(tree: &AnyTree, path: &Path) -> Result<BTreeMap<u64, History>> {
    let mut histories = BTreeMap::<u64, History>::new();
    for row in versions(tree, &[NAME_TAG]).reading(path)? {
        let Some(Ok(id)) = row.key.user_key.get(1..).map(<[u8; 8]>::try_from) else {
            return Err(Error::damaged(path, "it has an unreadable row"));
        };
        let name = if row.is_tombstone() {
            None
        } else {
            Some(String::from_utf8_lossy(&row.value).into_owned())
        };
        let history = histories.entry(u64::from_be_bytes(id)).or_default();
        history.push(Naming { name, seqno: row.key.seqno });
    }
    Ok(histories)
}

/// The version that each keyspace should have as its name. The others should have none.
fn rightful_names<'a>(
    store: &Path,
    expected: &'a Inventory,
    histories: &'a BTreeMap<u64, History>,
) -> Result<BTreeMap<u64, &'a Naming>> {
    let mut rightful = BTreeMap::new();
    // The manifest decides, but only among the names that the keyspace has really had. Otherwise
    // the store of another database would be renamed to fit.
    for (name, &id) in expected {
        let mut history = histories.get(&id).into_iter().flatten();
        let Some(naming) = history.find(|naming| naming.name.as_ref() == Some(name)) else {
            return Err(missing_partition(store, name));
        };
        rightful.insert(id, naming);
    }

    // An unlisted keyspace may belong to a checkpoint that committed just before a crash.
    let mut taken: BTreeSet<&String> = expected.keys().collect();
    for (&id, history) in histories {
        if rightful.contains_key(&id) || history[0].name.is_none() || !has_folder(store, id)? {
            continue;
        }
        for naming in history {
            if let Some(name) = &naming.name
                && taken.insert(name)
            {
                rightful.insert(id, naming);
                break;
            }
        }
    }
    Ok(rightful)
}

/// A folder with no `current` does not count, since fjall removes it.
fn has_folder(store: &Path, id: u64) -> Result<bool> {
    let current = keyspace_path(store, id).join(CURRENT);
    current.try_exists().context("read", &current)
}

/// Whether a read gives this name, and will after any compaction.
fn is_settled(history: &History, name: Option<&str>) -> bool {
    let found = &history[0];
    let cannot_displace = |other: &Naming| other.name == found.name || other.seqno < found.seqno;
    found.name.as_deref() == name && history.iter().all(cannot_displace)
}

/// Adds the rows that give a keyspace this name, and the options that were written with it.
fn restate(
    tree: &AnyTree,
    id: u64,
    naming: Option<&Naming>,
    corrections: &mut Corrections,
) -> lsm_tree::Result<()> {
    let name = naming.and_then(|naming| naming.name.as_deref());
    corrections.insert(key_of(NAME_TAG, id).into(), name.map(Bytes::from));
    let Some(naming) = naming else { return Ok(()) };
    for row in versions(tree, &key_of(OPTION_TAG, id))? {
        if row.key.seqno == naming.seqno && !row.is_tombstone() {
            corrections.insert(row.key.user_key, Some(row.value));
        }
    }
    Ok(())
}

fn ingest(tree: &AnyTree, corrections: Corrections) -> lsm_tree::Result<()> {
    let mut ingestion = tree.ingestion()?;
    for (key, value) in corrections {
        match value {
            Some(value) => ingestion.write(key, value)?,
            None => ingestion.write_tombstone(key)?,
        }
    }
    ingestion.finish()
}

/// Removes the directory's lists and tables that its current list has replaced.
///
/// Each keyspace that is created or dropped rewrites the directory, and fjall removes the earlier
/// copies only when it is next opened. Retention does both every day.
pub(super) fn prune(store: &Path) -> Result<()> {
    let directory = keyspace_path(store, DIRECTORY);
    let list = TableList::read(&directory)?;
    remove_earlier(&directory, LIST_PREFIX, &[list.number])?;
    let tables: Vec<u64> = list.tables.iter().map(|table| table.id).collect();
    remove_earlier(&directory.join(TABLES), "", &tables)
}

/// Removes the files that are named by `prefix` and a number, except those that are `kept`. A file
/// with a higher number than all of those may be in the making, and stays too.
fn remove_earlier(folder: &Path, prefix: &str, kept: &[u64]) -> Result<()> {
    let Some(&last) = kept.iter().max() else { return Ok(()) };
    for name in RealDisk.list(folder).context("list", folder)? {
        let Some(Ok(number)) = name.strip_prefix(prefix).map(str::parse::<u64>) else { continue };
        if number < last && !kept.contains(&number) {
            let path = folder.join(name);
            fs::remove_file(&path).context("remove", &path)?;
        }
    }
    Ok(())
}
