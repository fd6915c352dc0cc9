//! A memtable's rows of the state partition: texts, cursors, records and the names of fields.
//!
//! Unlike events these are replaced, so a snapshot cannot be just a length. They are multi-versioned
//! instead. A snapshot ends the current version, and a row that is then replaced keeps its old value
//! too. Between snapshots a row is replaced in place, so a cursor that moves with every batch takes
//! no more room.
//!
//! A key of up to 20 bytes lies in its node of the tree, and the values lie end to end in one buffer.
//! So a row has no allocation of its own, and a search follows no pointer but those between nodes.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::mem;
use std::ops::{Range, RangeBounds};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use byteview::ByteView;

/// The rows as they stood at one moment.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(u64);

impl Version {
    pub(crate) const NEWEST: Self = Self(u64::MAX);
}

/// An empty value is a tombstone.
#[derive(Default)]
pub(crate) struct StateRows {
    rows: BTreeMap<ByteView, Values>,
    /// The bytes of the values. Each was logged, so they take no more room than the segment.
    buffer: Vec<u8>,
    current_version: AtomicU64,
}

struct Values {
    newest: VersionedValue,
    /// Oldest first.
    replaced: Vec<VersionedValue>,
}

struct VersionedValue {
    since: Version,
    /// Where it is in the buffer.
    bytes: Range<usize>,
}

impl StateRows {
    /// Gives a row the value that `write` appends.
    pub(super) fn put(&mut self, key: impl Into<ByteView>, write: impl FnOnce(&mut Vec<u8>)) {
        let since = Version(*self.current_version.get_mut());
        let start = self.buffer.len();
        write(&mut self.buffer);
        let newest = VersionedValue { since, bytes: start..self.buffer.len() };
        let values = match self.rows.entry(key.into()) {
            Entry::Vacant(entry) => {
                entry.insert(Values { newest, replaced: Vec::new() });
                return;
            }
            Entry::Occupied(entry) => entry.into_mut(),
        };
        let old = mem::replace(&mut values.newest, newest);
        let bytes = &mut values.newest.bytes;
        if old.since < since {
            values.replaced.push(old);
        } else if bytes.len() <= old.bytes.len() {
            // No snapshot can read the old value, so the new one takes its room.
            self.buffer.copy_within(bytes.clone(), old.bytes.start);
            self.buffer.truncate(start);
            *bytes = old.bytes.start..old.bytes.start + bytes.len();
        }
    }

    pub(super) fn delete(&mut self, key: ByteView) {
        self.put(key, |_| ());
    }

    /// Keeps the rows readable as they are now, whatever is put later.
    pub(super) fn end_version(&self) -> Version {
        Version(self.current_version.fetch_add(1, Relaxed))
    }

    pub(super) fn newest(&self, key: &[u8]) -> Option<&[u8]> {
        self.value_at(self.rows.get(key)?, Version::NEWEST)
    }

    /// Each key within a range, in order, with its value at `version` if it had one by then.
    pub(crate) fn range(
        &self,
        keys: impl RangeBounds<Vec<u8>>,
        version: Version,
    ) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let start = keys.start_bound().map(Vec::as_slice);
        let end = keys.end_bound().map(Vec::as_slice);
        let rows = self.rows.range::<[u8], _>((start, end));
        rows.map(move |(key, values)| (&key[..], self.value_at(values, version)))
    }

    fn value_at(&self, values: &Values, version: Version) -> Option<&[u8]> {
        let mut newest_first = [&values.newest].into_iter().chain(values.replaced.iter().rev());
        let value = newest_first.find(|each| each.since <= version)?;
        Some(&self.buffer[value.bytes.clone()])
    }
}

/// Adds rows, in order of key, to `newer` where that lacks their keys. It stops once `limit` of those
/// have a value, since no later one can be among the first `limit` of all.
pub(crate) fn take_in_rows(
    rows: impl Iterator<Item = (impl AsRef<[u8]>, impl AsRef<[u8]>)>,
    limit: usize,
    newer: &mut BTreeMap<Vec<u8>, Vec<u8>>,
) {
    let mut added = 0;
    for (key, value) in rows {
        if let Entry::Vacant(entry) = newer.entry(key.as_ref().to_vec()) {
            added += usize::from(!entry.insert(value.as_ref().to_vec()).is_empty());
        }
        if added == limit {
            break;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_keeps_its_values_and_only_those_are_kept() {
        let mut rows = StateRows::default();
        rows.put([1], |out| out.push(10));
        rows.put([1], |out| out.push(11));
        let first = rows.end_version();
        rows.put([1], |out| out.push(12));
        rows.put([2], |out| out.push(20));
        let second = rows.end_version();
        rows.put([1], |out| out.push(13));
        rows.delete([1].into());

        let values = |version| Vec::from_iter(rows.range(.., version).map(|(_, value)| value));
        assert_eq!(values(first), [Some(&[11][..]), None]);
        assert_eq!(values(second), [Some(&[12][..]), Some(&[20][..])]);
        assert_eq!(values(Version::NEWEST), [Some(&[][..]), Some(&[20][..])]);
        assert_eq!(rows.rows[&[1][..]].replaced.len(), 2);
    }

    #[test]
    fn a_value_takes_the_room_of_the_one_that_it_replaces_if_it_fits() {
        let mut rows = StateRows::default();
        rows.put([1], |out| out.extend([10, 10]));
        rows.put([2], |out| out.push(20));
        rows.put([1], |out| out.push(11));
        assert_eq!(rows.newest(&[1]), Some(&[11][..]));
        assert_eq!(rows.buffer.len(), 3);
        rows.put([1], |out| out.extend([12, 12, 12]));
        assert_eq!(rows.newest(&[1]), Some(&[12, 12, 12][..]));
        assert_eq!(rows.newest(&[2]), Some(&[20][..]));
    }
}
