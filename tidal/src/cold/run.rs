//! Sorted rows on their way into one partition.

use crate::model::Result;
use crate::storage::{Sink, StorageEngine};

/// Rows packed end to end, so that a million of them are not a million allocations.
#[derive(Default)]
pub(super) struct Run {
    bytes: Vec<u8>,
    /// The lengths of each key and value. No stored value is empty, so an empty one deletes.
    rows: Vec<(u32, u32)>,
}

impl Run {
    #[inline]
    pub(super) fn put(&mut self, key: &[u8], value: impl FnOnce(&mut Vec<u8>)) {
        self.bytes.extend_from_slice(key);
        let start = self.bytes.len();
        value(&mut self.bytes);
        self.rows.push((key.len() as u32, (self.bytes.len() - start) as u32));
    }

    pub(super) fn delete(&mut self, key: &[u8]) {
        self.put(key, |_| ());
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn pour(&self, sink: &mut dyn Sink) -> Result<()> {
        let mut rest = &self.bytes[..];
        for &(key_len, value_len) in &self.rows {
            let (row, after) = rest.split_at((key_len + value_len) as usize);
            match row.split_at(key_len as usize) {
                (key, []) => sink.delete(key)?,
                (key, value) => sink.put(key, value)?,
            }
            rest = after;
        }
        Ok(())
    }

    pub(super) fn load(self, engine: &dyn StorageEngine, partition: &str) -> Result<()> {
        if self.rows.is_empty() {
            Ok(())
        } else {
            engine.load(partition, &mut |sink| self.pour(sink))
        }
    }
}
