//! One keyspace: its options, its scans, and the files that fjall would leave in it.

use std::fs;

use fjall::config::{BlockSizePolicy, CompressionPolicy, FilterPolicy, PartitioningPolicy};
use fjall::{AbstractTree, AnyTree, Database, Keyspace, KeyspaceCreateOptions, SeqNo};

use super::error::FjallContext;
use super::layout::table_path;
use crate::model::Result;
use crate::storage::engine::{KeyValues, STATE};

/// Less than most rows outside the state, so that reading one of them reads no other.
const SMALL_BLOCK_BYTES: u32 = 1 << 10;

/// Opens a keyspace, or creates it. Its options are fixed when it is created.
pub(super) fn open(database: &Database, name: &str) -> fjall::Result<Keyspace> {
    database.keyspace(name, || options_for(name))
}

fn options_for(name: &str) -> KeyspaceCreateOptions {
    // A table's whole filter or index can be too large for the cache, and would then be read
    // again for every lookup.
    let options = KeyspaceCreateOptions::default()
        .filter_block_partitioning_policy(PartitioningPolicy::all(true))
        .index_block_partitioning_policy(PartitioningPolicy::all(true));
    if name == STATE {
        // By default nothing is compressed until it is compacted, which suits rows that are read
        // one at a time and replaced often.
        return options;
    }
    options
        .data_block_compression_policy(CompressionPolicy::disabled())
        .data_block_size_policy(BlockSizePolicy::all(SMALL_BLOCK_BYTES))
        .filter_policy(FilterPolicy::disabled())
}

pub(super) fn rows_of(keyspace: &Keyspace, rows: fjall::Iter) -> KeyValues {
    let path = keyspace.path().to_owned();
    Box::new(rows.map(move |row| row.into_inner().reading(&path)))
}

/// Deletes the tables and lists that were replaced before `watermark`. Left to itself, fjall does
/// so at a keyspace's next compaction, and a finished day never has one.
pub(super) fn remove_replaced(keyspace: &Keyspace, watermark: SeqNo) -> Result<()> {
    let mut history = keyspace.tree.get_version_history_lock();
    history.maintenance(keyspace.path(), watermark).doing("prune", keyspace.path())
}

/// Where a keyspace stood before an ingestion began.
pub(super) struct IngestionStart {
    list_number: u64,
    next_table: u64,
}

impl IngestionStart {
    pub(super) fn of(keyspace: &Keyspace) -> Self {
        let list_number = keyspace.tree.current_version().id();
        Self { list_number, next_table: keyspace.tree.next_table_id() }
    }

    /// Deletes the tables of an ingestion that failed before its commit, so that they do not pile up
    /// while it is tried again and again. No other ingestion of the keyspace may be under way.
    ///
    /// Compactions and other ingestions number their tables from the same counter, so nothing is
    /// deleted if one has run meanwhile. That is rare, and the next open deletes the rest.
    pub(super) fn remove_abandoned(&self, keyspace: &Keyspace) {
        let AnyTree::Standard(tree) = &keyspace.tree else { return };
        // In this order, a compaction that has one of these ids is either running or has committed.
        let ids = self.next_table..tree.next_table_id();
        if tree.is_compacting() || tree.current_version().id() != self.list_number {
            return;
        }
        for id in ids {
            // An id has no file if creating that file is what failed.
            let _ = fs::remove_file(table_path(keyspace.path(), id));
        }
    }
}
