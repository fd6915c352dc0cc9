//! Copying the store as one checkpoint left it.

use std::sync::Arc;

use crate::cold::format::keys::{Key, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::tier::Maintenance;
use crate::model::Result;
use crate::storage::{StorageEngine, StoreSnapshot};
use crate::wal::Segment;

/// The store at one moment, which can be read while writes and merges go on.
pub(crate) struct StoreCopy<'a> {
    store: Box<dyn StoreSnapshot + 'a>,
    meta: Arc<Meta>,
}

impl<'a> Maintenance<'a> {
    pub(crate) fn store_copy(&self) -> Result<StoreCopy<'a>> {
        Ok(StoreCopy { store: self.engine().snapshot()?, meta: self.cold().meta() })
    }
}

impl StoreCopy<'_> {
    pub(crate) fn checkpoint(&self) -> Segment {
        self.meta.checkpoint
    }

    /// Fills an empty store. Each run is an ingestion of its own, so that it can be dropped alone.
    pub(crate) fn write_to(&self, new: &dyn StorageEngine) -> Result<()> {
        for id in self.meta.partition_ids() {
            for run in self.meta.runs(id) {
                self.copy_rows(new, &id.name(), run.prefix())?;
            }
        }
        self.copy_rows(new, STATE, Key::EMPTY)
    }

    fn copy_rows(&self, new: &dyn StorageEngine, partition: &str, prefix: Key) -> Result<()> {
        new.ingest(partition, &mut |sink| {
            for row in self.store.scan(partition, &prefix, &prefix.end())? {
                let (key, value) = row?;
                sink.put(&key, &value)?;
            }
            Ok(())
        })
    }
}
