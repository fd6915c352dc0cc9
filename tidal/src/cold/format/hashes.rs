//! The hashes of recent events: a list for each dedup scope, kept in rows of a fixed length.
//!
//! Hash i is in row i / 512, so adding to a list rewrites only its last row. The hash of a deleted
//! event is blanked out, so that the others keep their numbers.

use foldhash::HashSet;

use super::keys::{HASHES, Key, STATE};
use super::sorted_rows::SortedRows;
use super::store::StoreReader;
use crate::model::codec::{Decoded, Reader};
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

fn key_of_row(scope: Scope, row: u64) -> Key {
    prefix(scope).with(&row.to_be_bytes())
}

fn row_of_key(scope: Scope, key: &[u8]) -> Decoded<u64> {
    let mut reader = Reader::new(key);
    reader.take(prefix(scope).len())?;
    reader.array().map(u64::from_be_bytes)
}

/// A hash, and its place in its scope's list.
#[derive(Clone, Copy)]
pub(crate) struct NumberedHash {
    pub(crate) number: u64,
    pub(crate) hash: EventHash,
}

/// Those of the `wanted` hashes that a scope's list has, in order.
pub(crate) fn find(
    store: StoreReader<'_>,
    scope: Scope,
    wanted: &HashSet<EventHash>,
) -> Result<Vec<NumberedHash>> {
    let mut found = Vec::new();
    for row in store.scan_prefix(STATE, prefix(scope))? {
        let (key, value) = row?;
        let first = store.decoded(STATE, row_of_key(scope, &key))?.wrapping_mul(HASHES_PER_ROW);
        let (whole_hashes, _) = value.as_chunks();
        for (place, hash) in whole_hashes.iter().copied().map(EventHash).enumerate() {
            if wanted.contains(&hash) {
                found.push(NumberedHash { number: first.wrapping_add(place as u64), hash });
            }
        }
    }
    Ok(found)
}

/// The rows that blank out some hashes, which are in order. Those that have gone already are passed over.
pub(crate) fn blank_out(
    store: StoreReader<'_>,
    hashes: &[(Scope, NumberedHash)],
) -> Result<SortedRows> {
    let place_of = |(scope, hash): &(Scope, NumberedHash)| (*scope, hash.number / HASHES_PER_ROW);
    let mut rows = SortedRows::default();
    for of_row in hashes.chunk_by(|a, b| place_of(a) == place_of(b)) {
        let (scope, row) = place_of(&of_row[0]);
        let key = key_of_row(scope, row);
        let Some(mut value) = store.get(STATE, &key)?.map(|value| value.to_vec()) else { continue };
        let (stored, _) = value.as_chunks_mut();
        for (_, NumberedHash { number, .. }) in of_row {
            if let Some(bytes) = stored.get_mut((number % HASHES_PER_ROW) as usize) {
                *bytes = EventHash::BLANK.0;
            }
        }
        rows.put(&key, |out| out.extend_from_slice(&value));
    }
    Ok(rows)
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
    let key = |row| key_of_row(scope, row);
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
