//! Scanning a keyspace's tables directly, when no two of them overlap.
//!
//! fjall's own scan merges, so it reads two rows ahead. Where each row fills a block, a seek then
//! costs three reads of the disk. It also waits for any commit of the keyspace. With nothing to
//! merge, the tables can simply be read one after another.

use std::ops::Bound;
use std::sync::Arc;

use fjall::{AbstractTree, Keyspace};
use lsm_tree::Table;

use super::error::FjallContext;
use crate::storage::engine::{Bytes, KeyValues};

/// Tables in order of key, with no key twice and no tombstone. Their files last while this does.
#[derive(Clone)]
pub(super) struct DisjointTables(Arc<[Table]>);

impl DisjointTables {
    /// The keyspace's tables as they are now, or `None` if a read would have to merge them.
    pub(super) fn of(keyspace: &Keyspace) -> Option<Self> {
        let version = keyspace.tree.current_version();
        // A table that a compaction has made may hold several versions of a key.
        if version.l0().table_count() != version.table_count() {
            return None;
        }
        let mut tables: Vec<Table> = version.iter_tables().cloned().collect();
        tables.sort_by(|a, b| first_key(a).cmp(first_key(b)));
        let are_disjoint = tables.is_sorted_by(|a, b| last_key(a) < first_key(b));
        let have_tombstones = tables.iter().any(|table| table.tombstone_count() > 0);
        (are_disjoint && !have_tombstones).then(|| Self(tables.into()))
    }

    /// The rows from `first` up to, but not including, `end`. `keyspace` is named in errors.
    pub(super) fn scan(&self, keyspace: &Keyspace, first: &[u8], end: &[u8]) -> KeyValues {
        let start = self.0.partition_point(|table| last_key(table) < first);
        let stop = self.0.partition_point(|table| first_key(table) < end && first < end);
        let tables = self.0.clone();
        let keyspace = keyspace.clone();
        let keys = (Bound::Included(Bytes::from(first)), Bound::Excluded(Bytes::from(end)));
        let rows = (start..stop).flat_map(move |table| tables[table].range(keys.clone()));
        Box::new(rows.map(move |row| {
            let row = row.reading(keyspace.path())?;
            Ok((row.key.user_key, row.value))
        }))
    }
}

fn first_key(table: &Table) -> &[u8] {
    table.metadata.key_range.min()
}

fn last_key(table: &Table) -> &[u8] {
    table.metadata.key_range.max()
}
