//! Long lists of small items that are only added to, kept in rows of a fixed length.
//!
//! They hold the fingerprints of each signal's series, and the hashes of recent events. Item i is in
//! row i / 512, so adding to a list rewrites only its last row.

use super::keys::{FINGERPRINTS, HASHES, Key, STATE};
use super::sorted_rows::SortedRows;
use super::store::StoreReader;
use crate::model::{Result, Scope};
use crate::schema::SignalId;
use crate::series::Fingerprint;

const ITEMS_PER_ROW: u64 = 512;

/// A list whose items are `N` bytes long.
pub(crate) struct List<const N: usize> {
    prefix: Key,
}

pub(crate) fn of_hashes(scope: Scope) -> List<16> {
    List { prefix: Key::tagged(HASHES).with(&scope.0.to_be_bytes()) }
}

pub(crate) fn of_fingerprints(signal: SignalId) -> List<{ Fingerprint::BYTES }> {
    List { prefix: Key::tagged(FINGERPRINTS).signal(signal) }
}

/// Where an addition to a list goes.
pub(crate) struct Append {
    /// The number of items that the list has ever had.
    pub(crate) after: u64,
    /// Rows that lie wholly before this item are deleted.
    pub(crate) keep_from: u64,
}

impl<const N: usize> List<N> {
    fn key(&self, row: u64) -> Key {
        self.prefix.with(&row.to_be_bytes())
    }

    /// The items that are stored, oldest first.
    pub(crate) fn read<T>(
        &self,
        store: StoreReader<'_>,
        decode: impl Fn([u8; N]) -> T,
    ) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for row in store.scan_prefix(STATE, self.prefix)? {
            let (_, value) = row?;
            let (whole_items, _) = value.as_chunks();
            items.extend(whole_items.iter().copied().map(&decode));
        }
        Ok(items)
    }

    /// Puts in `out` the rows that add `items` to the list.
    pub(crate) fn append(
        &self,
        store: StoreReader<'_>,
        place: Append,
        items: impl ExactSizeIterator<Item = [u8; N]>,
        out: &mut SortedRows,
    ) -> Result<()> {
        if items.len() == 0 {
            return Ok(());
        }
        let first_kept_row = place.keep_from / ITEMS_PER_ROW;
        for row in store.scan(STATE, &self.prefix, &self.key(first_kept_row))? {
            let (key, _) = row?;
            out.delete(&key);
        }

        let last_row = place.after / ITEMS_PER_ROW;
        let mut bytes = match store.get(STATE, &self.key(last_row))? {
            Some(partly_filled) => partly_filled.to_vec(),
            None => Vec::new(),
        };
        bytes.extend(items.flatten());
        for (row, value) in (last_row..).zip(bytes.chunks(ITEMS_PER_ROW as usize * N)) {
            if row >= first_kept_row {
                out.put(&self.key(row), |out| out.extend_from_slice(value));
            }
        }
        Ok(())
    }
}
