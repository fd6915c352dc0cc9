//! A store that lives and dies with the process: copy-on-write B-trees.
//!
//! A snapshot or a scan shares the maps that it reads, and an ingestion copies what is shared.

use std::collections::BTreeMap;
use std::iter;
use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;

use super::engine::{
    Bytes, Fill, Inventory, KeyValues, StorageEngine, StoreSnapshot, for_each_row,
};
use crate::model::Result;

type Rows = BTreeMap<Bytes, Bytes>;

#[derive(Default)]
pub(crate) struct MemoryEngine {
    current: RwLock<Partitions>,
}

#[derive(Clone, Default)]
struct Partitions {
    by_name: Arc<BTreeMap<String, Arc<Rows>>>,
}

/// A row of an ingestion. One with no value is a deletion.
struct Change {
    key: Bytes,
    value: Option<Bytes>,
}

impl StoreSnapshot for Partitions {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.by_name.get(partition).and_then(|rows| rows.get(key).cloned()))
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        let Some(rows) = self.by_name.get(partition).cloned() else {
            return Ok(Box::new(iter::empty()));
        };
        // The scan owns its map and cannot also borrow it, so it seeks afresh for each row.
        let mut from = Bound::Included(Bytes::from(first));
        let end = Bytes::from(end);
        Ok(Box::new(iter::from_fn(move || {
            let (key, value) = rows.range::<Bytes, _>((from.as_ref(), Bound::Unbounded)).next()?;
            if *key >= end {
                return None;
            }
            from = Bound::Excluded(key.clone());
            Some(Ok((key.clone(), value.clone())))
        })))
    }
}

impl StorageEngine for MemoryEngine {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        self.current.read().get(partition, key)
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        self.current.read().scan(partition, first, end)
    }

    fn snapshot(&self) -> Result<Box<dyn StoreSnapshot + '_>> {
        Ok(Box::new(self.current.read().clone()))
    }

    fn ingest(&self, partition: &str, fill: Fill<'_>) -> Result<()> {
        // The rows are gathered first, because `fill` may read the store, or fail.
        let mut changes = Vec::new();
        for_each_row(self.path(), fill, |key, value| {
            changes.push(Change { key: key.into(), value: value.map(Bytes::from) });
            Ok(())
        })?;

        let mut current = self.current.write();
        let by_name = Arc::make_mut(&mut current.by_name);
        let rows = Arc::make_mut(by_name.entry(partition.to_owned()).or_default());
        for Change { key, value } in changes {
            match value {
                Some(value) => rows.insert(key, value),
                None => rows.remove(&key),
            };
        }
        Ok(())
    }

    fn drop_range(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<()> {
        let mut current = self.current.write();
        if let Some(rows) = Arc::make_mut(&mut current.by_name).get_mut(partition) {
            Arc::make_mut(rows).retain(|key, _| !(first..end).contains(&&**key));
        }
        Ok(())
    }

    fn drop_partition(&self, partition: &str) -> Result<()> {
        Arc::make_mut(&mut self.current.write().by_name).remove(partition);
        Ok(())
    }

    fn compact(&self, _: &str) -> Result<()> {
        Ok(())
    }

    fn inventory(&self) -> Inventory {
        self.current.read().by_name.keys().map(|name| (name.clone(), 0)).collect()
    }

    fn size(&self, partition: &str) -> u64 {
        let current = self.current.read();
        let Some(rows) = current.by_name.get(partition) else { return 0 };
        rows.iter().map(|(key, value)| (key.len() + value.len()) as u64).sum()
    }

    fn path(&self) -> &Path {
        Path::new("(memory)")
    }

    fn close(&self) {}
}
