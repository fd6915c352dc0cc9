//! A memtable's rows of the state partition: texts, cursors, records and the names of fields.
//!
//! Unlike events these are replaced, so a snapshot cannot be just a length. They are multi-versioned
//! instead. A snapshot ends the current version, and a row that is then replaced keeps its old value
//! too. Between snapshots a row is replaced in place, so a cursor that moves with every batch takes
//! no more room.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::mem;
use std::ops::RangeBounds;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

/// The rows as they stood at one moment.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(u64);

impl Version {
    pub(crate) const NEWEST: Self = Self(u64::MAX);
}

/// An empty value is a tombstone.
#[derive(Default)]
pub(crate) struct StateRows {
    rows: BTreeMap<Vec<u8>, Values>,
    current_version: AtomicU64,
}

struct Values {
    newest: VersionedValue,
    /// Oldest first.
    replaced: Vec<VersionedValue>,
}

struct VersionedValue {
    since: Version,
    value: Vec<u8>,
}

impl Values {
    fn at(&self, version: Version) -> Option<&[u8]> {
        let mut newest_first = [&self.newest].into_iter().chain(self.replaced.iter().rev());
        newest_first.find(|each| each.since <= version).map(|each| &each.value[..])
    }
}

impl StateRows {
    pub(super) fn put(&mut self, key: Vec<u8>, value: Vec<u8>) {
        let since = Version(*self.current_version.get_mut());
        let newest = VersionedValue { since, value };
        match self.rows.entry(key) {
            Entry::Vacant(entry) => {
                entry.insert(Values { newest, replaced: Vec::new() });
            }
            Entry::Occupied(mut entry) => {
                let values = entry.get_mut();
                let old = mem::replace(&mut values.newest, newest);
                if old.since < since {
                    values.replaced.push(old);
                }
            }
        }
    }

    pub(super) fn delete(&mut self, key: Vec<u8>) {
        self.put(key, Vec::new());
    }

    /// Keeps the rows readable as they are now, whatever is put later.
    pub(super) fn end_version(&self) -> Version {
        Version(self.current_version.fetch_add(1, Relaxed))
    }

    pub(super) fn newest(&self, key: &[u8]) -> Option<&[u8]> {
        self.rows.get(key)?.at(Version::NEWEST)
    }

    /// Each key within a range, in order, with its value at `version` if it had one by then.
    pub(crate) fn range(
        &self,
        keys: impl RangeBounds<Vec<u8>>,
        version: Version,
    ) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        self.rows.range(keys).map(move |(key, values)| (&key[..], values.at(version)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_version_keeps_its_values_and_only_those_are_kept() {
        let mut rows = StateRows::default();
        rows.put(vec![1], vec![10]);
        rows.put(vec![1], vec![11]);
        let first = rows.end_version();
        rows.put(vec![1], vec![12]);
        rows.put(vec![2], vec![20]);
        let second = rows.end_version();
        rows.put(vec![1], vec![13]);
        rows.delete(vec![1]);

        let values = |version| Vec::from_iter(rows.range(.., version).map(|(_, value)| value));
        assert_eq!(values(first), [Some(&[11][..]), None]);
        assert_eq!(values(second), [Some(&[12][..]), Some(&[20][..])]);
        assert_eq!(values(Version::NEWEST), [Some(&[][..]), Some(&[20][..])]);
        assert_eq!(rows.rows[&vec![1]].replaced.len(), 2);
    }
}
