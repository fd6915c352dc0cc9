//! A store that lives and dies with the process.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::path::Path;

use parking_lot::RwLock;

use super::{Bytes, Fill, Inventory, Rows, Sink, StorageEngine};
use crate::model::Result;

#[derive(Default)]
pub(crate) struct MemoryEngine {
    partitions: RwLock<BTreeMap<String, BTreeMap<Bytes, Bytes>>>,
}

type Changes = Vec<(Bytes, Option<Bytes>)>;

impl Sink for Changes {
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.push((key.into(), Some(value.into())));
        Ok(())
    }

    fn delete(&mut self, key: &[u8]) -> Result<()> {
        self.push((key.into(), None));
        Ok(())
    }
}

impl StorageEngine for MemoryEngine {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        Ok(self.partitions.read().get(partition).and_then(|rows| rows.get(key).cloned()))
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<Rows> {
        let bounds = (Bound::Included(first), Bound::Excluded(end.max(first)));
        let partitions = self.partitions.read();
        let rows = partitions.get(partition).into_iter().flat_map(|r| r.range::<[u8], _>(bounds));
        let copy: Vec<_> = rows.map(|(key, value)| (key.clone(), value.clone())).collect();
        Ok(Box::new(copy.into_iter().map(Ok)))
    }

    fn load(&self, partition: &str, fill: Fill<'_>) -> Result<()> {
        let mut changes = Changes::new();
        fill(&mut changes)?;
        debug_assert!(changes.is_sorted_by(|a, b| a.0 < b.0), "keys must strictly ascend");
        let mut partitions = self.partitions.write();
        let rows = partitions.entry(partition.to_owned()).or_default();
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
        let rows = partitions.get(partition).into_iter().flatten();
        rows.map(|(key, value)| (key.len() + value.len()) as u64).sum()
    }

    fn path(&self) -> &Path {
        Path::new("(memory)")
    }

    fn close(&self) {}
}
