//! Checks fjall's folder before fjall sees it.
//!
//! fjall takes a missing file for an unfinished step, and tidies up by deleting what depended on
//! it. It also trusts its list of tables without checking the checksum that it stores for it.

use std::fs;
use std::path::Path;

use super::Inventory;
use crate::model::codec::Reader;
use crate::model::{Error, IoContext, Result};

/// The keyspace in which fjall lists the others.
const DIRECTORY_KEYSPACE: u64 = 0;

pub(super) fn check(store: &Path, expected: &Inventory) -> Result<()> {
    // Without its version file fjall starts afresh, and without its journal it hides every row.
    for name in ["version", "lock", "0.jnl"] {
        let path = store.join(name);
        fs::metadata(&path).present("read", &path)?;
    }
    let keyspaces = store.join("keyspaces");
    for entry in fs::read_dir(&keyspaces).present("read", &keyspaces)? {
        let entry = entry.context("list", &keyspaces)?;
        let numbered = entry.file_name().to_str().is_some_and(|name| name.parse::<u64>().is_ok());
        if !numbered && !entry.file_type().is_ok_and(|kind| kind.is_file()) {
            return Err(Error::damaged(entry.path(), "it does not belong in the store"));
        }
    }
    let mut ids = expected.values().chain([&DIRECTORY_KEYSPACE]);
    ids.try_for_each(|id| check_keyspace(&keyspaces.join(id.to_string())))
}

/// `current` holds the number and the XXH3 checksum of the file that lists the tables.
fn check_keyspace(keyspace: &Path) -> Result<()> {
    let current = keyspace.join("current");
    let pointer = fs::read(&current).present("read", &current)?;
    let mut reader = Reader::new(&pointer);
    let (Ok(number), Ok(checksum)) = (reader.u64(), reader.array()) else {
        return Err(Error::damaged(current, "it is cut short"));
    };
    let list = keyspace.join(format!("v{number}"));
    if xxhash_rust::xxh3::xxh3_128(&fs::read(&list).present("read", &list)?).to_le_bytes()
        != checksum
    {
        return Err(Error::damaged(list, "it does not match the checksum in `current` beside it"));
    }
    let tables = keyspace.join("tables");
    fs::metadata(&tables).present("read", &tables).map(drop)
}
