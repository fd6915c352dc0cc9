//! Long lists of small items that are only added to, kept in rows of a fixed length.
//! They hold each signal's roster of fingerprints, and the hashes of recent events.

use super::keys::{HASHES, Key, STATE};
use super::sorted_rows::SortedRows;
use crate::cold::tier::ColdTier;
use crate::model::{Result, Scope};

const ITEMS_PER_ROW: u64 = 512;

/// A list whose items are `N` bytes long.
pub(crate) struct List<const N: usize>(pub(crate) Key);

impl List<16> {
    pub(crate) fn of_hashes(scope: Scope) -> Self {
        Self(Key::tagged(HASHES).with(&scope.0.to_be_bytes()))
    }
}

impl<const N: usize> List<N> {
    fn key(&self, row: u64) -> Key {
        self.0.with(&row.to_be_bytes())
    }

    /// The items that are stored, oldest first.
    pub(crate) fn read<T>(&self, cold: &ColdTier, item: impl Fn([u8; N]) -> T) -> Result<Vec<T>> {
        let mut items = Vec::new();
        for row in cold.scan(STATE, self.0)? {
            items.extend(row?.1.as_chunks().0.iter().copied().map(&item));
        }
        Ok(items)
    }

    /// Adds items to a list that has had `len`. Rows wholly before item `keep_from` are let go.
    pub(crate) fn append(
        &self,
        cold: &ColdTier,
        len: u64,
        items: impl Iterator<Item = [u8; N]>,
        keep_from: u64,
        run: &mut SortedRows,
    ) -> Result<()> {
        let (open_row, first_kept) = (len / ITEMS_PER_ROW, keep_from / ITEMS_PER_ROW);
        let mut items = items.peekable();
        if items.peek().is_none() {
            return Ok(());
        }
        for row in cold.engine.scan(STATE, &self.0, &self.key(first_kept))? {
            run.delete(&row?.0);
        }
        let open = cold.engine.get(STATE, &self.key(open_row))?;
        let mut bytes = open.map_or_else(Vec::new, |open| open.to_vec());
        bytes.extend(items.flatten());
        for (row, chunk) in (open_row..).zip(bytes.chunks(ITEMS_PER_ROW as usize * N)) {
            if row >= first_kept {
                run.put(&self.key(row), |out| out.extend_from_slice(chunk));
            }
        }
        Ok(())
    }
}
