//! Sorted rows on their way into one partition.

use std::mem;

use crate::model::Result;
use crate::storage::{Sink, StorageEngine};

/// A buffer is closed at about this size, so that growing copies little.
const PIECE_BYTES: usize = 1 << 20;

/// Rows packed end to end, so that a million of them are not a million allocations.
#[derive(Default)]
pub(crate) struct SortedRows {
    closed: Vec<Piece>,
    open: Piece,
}

#[derive(Default)]
struct Piece {
    bytes: Vec<u8>,
    /// The lengths of each key and value. No stored value is empty, so an empty one deletes.
    rows: Vec<(u32, u32)>,
}

impl SortedRows {
    #[inline(always)]
    pub(crate) fn put(&mut self, key: &[u8], value: impl FnOnce(&mut Vec<u8>)) {
        if self.open.bytes.len() >= PIECE_BYTES - PIECE_BYTES / 16 {
            self.close_piece();
        }
        let Piece { bytes, rows } = &mut self.open;
        bytes.extend_from_slice(key);
        let start = bytes.len();
        value(bytes);
        rows.push((key.len() as u32, (bytes.len() - start) as u32));
    }

    #[cold]
    fn close_piece(&mut self) {
        let (bytes, rows) =
            (Vec::with_capacity(PIECE_BYTES), Vec::with_capacity(self.open.rows.len()));
        self.closed.push(mem::replace(&mut self.open, Piece { bytes, rows }));
    }

    pub(crate) fn delete(&mut self, key: &[u8]) {
        self.put(key, |_| ());
    }

    /// Adds rows whose keys all follow these.
    pub(crate) fn append(&mut self, later: Self) {
        self.closed.push(mem::replace(&mut self.open, later.open));
        self.closed.extend(later.closed);
    }

    fn pieces(&self) -> impl Iterator<Item = &Piece> {
        self.closed.iter().chain([&self.open])
    }

    pub(crate) fn len(&self) -> usize {
        self.pieces().map(|piece| piece.rows.len()).sum()
    }

    pub(crate) fn pour(&self, sink: &mut dyn Sink) -> Result<()> {
        for Piece { bytes, rows } in self.pieces() {
            let mut rest = &bytes[..];
            for &(key_len, value_len) in rows {
                let (row, after) = rest.split_at((key_len + value_len) as usize);
                match row.split_at(key_len as usize) {
                    (key, []) => sink.delete(key)?,
                    (key, value) => sink.put(key, value)?,
                }
                rest = after;
            }
        }
        Ok(())
    }

    pub(crate) fn ingest(self, engine: &dyn StorageEngine, partition: &str) -> Result<()> {
        if self.len() == 0 { Ok(()) } else { engine.ingest(partition, &mut |sink| self.pour(sink)) }
    }
}
