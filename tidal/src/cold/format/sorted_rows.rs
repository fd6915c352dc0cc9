//! Rows on their way into one partition, in order of key.

use std::mem;

use crate::model::Result;
use crate::storage::Sink;

/// A buffer is closed at about this size, so that growing copies little.
const BUFFER_BYTES: usize = 1 << 20;

/// Rows packed end to end, so that a million of them are not a million allocations.
#[derive(Default)]
pub(crate) struct SortedRows {
    closed: Vec<Buffer>,
    open: Buffer,
}

#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    rows: Vec<Lengths>,
}

#[derive(Clone, Copy)]
struct Lengths {
    key: u32,
    /// No stored value is empty, so an empty one is a tombstone.
    value: u32,
}

impl SortedRows {
    /// Adds a row whose value is what `write_value` appends.
    #[inline(always)]
    pub(crate) fn put(&mut self, key: &[u8], write_value: impl FnOnce(&mut Vec<u8>)) {
        if self.open.bytes.len() >= BUFFER_BYTES - BUFFER_BYTES / 16 {
            self.close_buffer();
        }
        let Buffer { bytes, rows } = &mut self.open;
        bytes.extend_from_slice(key);
        let value_start = bytes.len();
        write_value(bytes);
        rows.push(Lengths { key: key.len() as u32, value: (bytes.len() - value_start) as u32 });
    }

    #[cold]
    fn close_buffer(&mut self) {
        let next = Buffer {
            bytes: Vec::with_capacity(BUFFER_BYTES),
            rows: Vec::with_capacity(self.open.rows.len()),
        };
        self.closed.push(mem::replace(&mut self.open, next));
    }

    pub(crate) fn delete(&mut self, key: &[u8]) {
        self.put(key, |_| ());
    }

    fn buffers(&self) -> impl Iterator<Item = &Buffer> {
        self.closed.iter().chain([&self.open])
    }

    pub(crate) fn write_to(&self, sink: &mut dyn Sink) -> Result<()> {
        for buffer in self.buffers() {
            let mut rest = &buffer.bytes[..];
            for lengths in &buffer.rows {
                let (key, after_key) = rest.split_at(lengths.key as usize);
                let (value, after_value) = after_key.split_at(lengths.value as usize);
                if value.is_empty() {
                    sink.delete(key)?;
                } else {
                    sink.put(key, value)?;
                }
                rest = after_value;
            }
        }
        Ok(())
    }
}
