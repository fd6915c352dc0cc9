//! A store that lives and dies with the process.

use std::collections::BTreeMap;
use std::iter;
use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;

use super::engine::pour;
use super::{Bytes, Fill, Inventory, KeyValues, StorageEngine, StoreSnapshot};
use crate::model::Result;

#[derive(Default)]
pub(crate) struct MemoryEngine {
    partitions: RwLock<Partitions>,
}

/// A load copies a partition that a snapshot shares.
type Partitions = BTreeMap<String, Arc<BTreeMap<Bytes, Bytes>>>;

impl StoreSnapshot for Partitions {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.get(partition).and_then(|rows| rows.get(key).cloned()))
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        let Some(rows) = self.get(partition).cloned() else { return Ok(Box::new(iter::empty())) };
        let (mut from, end) = (Bound::Included(Bytes::from(first)), Bytes::from(end));
        Ok(Box::new(iter::from_fn(move || {
            let next = rows.range::<Bytes, _>((from.as_ref(), Bound::Unbounded)).next();
            let (key, value) = next.filter(|(key, _)| **key < end)?;
            from = Bound::Excluded(key.clone());
            Some(Ok((key.clone(), value.clone())))
        })))
    }
}

impl StorageEngine for MemoryEngine {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        StoreSnapshot::get(&*self.partitions.read(), partition, key)
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        self.partitions.read().scan(partition, first, end)
    }

    fn snapshot(&self) -> Result<Box<dyn StoreSnapshot + '_>> {
        Ok(Box::new(self.partitions.read().clone()))
    }

    fn ingest(&self, partition: &str, fill: Fill<'_>) -> Result<()> {
        let mut changes = Vec::new();
        pour(self.path(), fill, |key, value| {
            changes.push((Bytes::from(key), value.map(Bytes::from)));
            Ok(())
        })?;
        let mut partitions = self.partitions.write();
        let rows = Arc::make_mut(partitions.entry(partition.to_owned()).or_default());
        for (key, value) in changes {
            match value {
                Some(value) => rows.insert(key, value),
                None => rows.remove(&key),
            };
        }
        Ok(())
    }

    fn drop_partition(&self, partition: &str) -> Result<()> {
        self.partitions.write().remove(partition);
        Ok(())
    }

    fn compact(&self, _: &str) -> Result<()> {
        Ok(())
    }

    fn inventory(&self) -> Inventory {
        self.partitions.read().keys().map(|name| (name.clone(), 0)).collect()
    }

    fn size(&self, partition: &str) -> u64 {
        let partitions = self.partitions.read();
        let rows = BTreeMap::get(&partitions, partition).into_iter().flat_map(|rows| rows.iter());
        rows.map(|(key, value)| (key.len() + value.len()) as u64).sum()
    }

    fn path(&self) -> &Path {
        Path::new("(memory)")
    }

    fn close(&self) {}
}
