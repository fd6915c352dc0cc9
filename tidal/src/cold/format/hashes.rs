//! The hashes of recent events: a list for each dedup scope, kept in rows of a fixed length.
//!
//! Hash i is in row i / 512, so adding to a list rewrites only its last row.

use super::keys::{HASHES, Key, STATE};
use super::sorted_rows::SortedRows;
use super::store::StoreReader;
use crate::model::{Result, Scope};
use crate::wal::EventHash;

const HASHES_PER_ROW: u64 = 512;
const ROW_BYTES: usize = HASHES_PER_ROW as usize * size_of::<EventHash>();

/// Where an addition to a list goes.
pub(crate) struct Append {
    /// The number of hashes that the list has ever had.
    pub(crate) after: u64,
    /// Rows that lie wholly before this hash are deleted.
    pub(crate) keep_from: u64,
}

fn prefix(scope: Scope) -> Key {
    Key::tagged(HASHES).with(&scope.0.to_be_bytes())
}

/// The hashes that are stored, oldest first.
pub(crate) fn read(store: StoreReader<'_>, scope: Scope) -> Result<Vec<EventHash>> {
    let mut hashes = Vec::new();
    for row in store.scan_prefix(STATE, prefix(scope))? {
        let (_, value) = row?;
        let (whole_hashes, _) = value.as_chunks();
        hashes.extend(whole_hashes.iter().copied().map(EventHash));
    }
    Ok(hashes)
}

/// Puts in `out` the rows that add `hashes` to a scope's list.
pub(crate) fn append(
    store: StoreReader<'_>,
    scope: Scope,
    place: Append,
    hashes: &[EventHash],
    out: &mut SortedRows,
) -> Result<()> {
    let key = |row: u64| prefix(scope).with(&row.to_be_bytes());
    let first_kept_row = place.keep_from / HASHES_PER_ROW;
    for row in store.scan(STATE, &prefix(scope), &key(first_kept_row))? {
        let (key, _) = row?;
        out.delete(&key);
    }

    let last_row = place.after / HASHES_PER_ROW;
    let mut bytes = match store.get(STATE, &key(last_row))? {
        Some(partly_filled) => partly_filled.to_vec(),
        None => Vec::new(),
    };
    for hash in hashes {
        bytes.extend_from_slice(&hash.0);
    }
    for (row, value) in (last_row..).zip(bytes.chunks(ROW_BYTES)) {
        if row >= first_kept_row {
            out.put(&key(row), |out| out.extend_from_slice(value));
        }
    }
    Ok(())
}
