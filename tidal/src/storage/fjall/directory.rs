//! Tidying the keyspace in which fjall lists the others.
//!
//! Each keyspace that is made or dropped rewrites it, and fjall removes the earlier copies only when
//! it is next opened. Retention does both every day.

use std::fs;
use std::path::{Path, PathBuf};

use super::check::{DIRECTORY_KEYSPACE, TableList, keyspace_path};
use crate::model::{IoContext, Result};

/// Removes the lists and the tables that the current list has replaced.
pub(super) fn prune(store: &Path) -> Result<()> {
    let keyspace = keyspace_path(store, DIRECTORY_KEYSPACE);
    let TableList { path, tables } = TableList::read(&keyspace)?;
    remove_earlier(&keyspace, "v", &[path])?;
    remove_earlier(
        &keyspace.join("tables"),
        "",
        &Vec::from_iter(tables.into_iter().map(|(path, _)| path)),
    )
}

/// A file that is numbered after all that are kept may be in the making.
fn remove_earlier(folder: &Path, prefix: &str, kept: &[PathBuf]) -> Result<()> {
    let number =
        |path: &Path| path.file_name()?.to_str()?.strip_prefix(prefix)?.parse::<u64>().ok();
    let last = kept.iter().filter_map(|path| number(path)).max().unwrap_or(0);
    for entry in fs::read_dir(folder).context("list", folder)? {
        let path = entry.context("list", folder)?.path();
        if number(&path).is_some_and(|number| number < last) && !kept.contains(&path) {
            fs::remove_file(&path).context("remove", &path)?;
        }
    }
    Ok(())
}
