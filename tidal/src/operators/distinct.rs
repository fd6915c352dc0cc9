//! The exact number of distinct values, by a hash set of their keys.

use byteview::ByteView;
use foldhash::HashSet;

use super::bag::{CountedValue, MergedValues, SortedValues};
use super::scratch::{BLOCK_BYTES, Scratch};
use crate::model::Result;
use crate::model::codec::{Decoded, Put, Reader};
use crate::scalar::Datum;

/// A [`ByteView`] holds up to this many bytes without an allocation.
const INLINE_KEY_BYTES: usize = 20;

#[derive(Clone, Default)]
pub(crate) struct DistinctSet {
    keys: HashSet<ByteView>,
}

impl DistinctSet {
    pub(super) fn add(&mut self, datum: &Datum<'_>, scratch: &mut Scratch) {
        let key = &scratch.key(datum)[..];
        if self.keys.contains(key) {
            return;
        }
        let capacity_before = self.keys.capacity();
        self.keys.insert(key.into());

        let key_bytes = if key.len() > INLINE_KEY_BYTES { key.len() + BLOCK_BYTES } else { 0 };
        // Each bucket has a control byte, and the table is at most seven eighths full.
        let new_buckets = self.keys.capacity() - capacity_before;
        let table_bytes = new_buckets * (size_of::<ByteView>() + 1) * 8 / 7;
        // The key is copied into a list when the set is sorted.
        let sort_bytes = size_of::<ByteView>();
        scratch.note_growth(key_bytes + table_bytes + sort_bytes);
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.keys.extend(other.keys);
    }

    pub(super) fn count(&self) -> usize {
        self.keys.len()
    }

    pub(super) fn into_sorted(self) -> SortedValues {
        let mut keys: Vec<ByteView> = self.keys.into_iter().collect();
        keys.sort_unstable();
        Box::new(keys.into_iter().map(|key| CountedValue { key, count: 1 }))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_len(self.keys.len());
        for key in &self.keys {
            out.put_bytes(key);
        }
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let keys = reader.list(|reader| reader.bytes().map(ByteView::from))?;
        Ok(Self { keys })
    }
}

/// The number of distinct values in a sorted stream.
pub(super) fn count_distinct(values: &mut impl MergedValues) -> Result<i64> {
    let mut distinct = 0;
    while values.advance()? {
        if !values.is_repeated() {
            distinct += 1;
        }
    }
    Ok(distinct)
}
