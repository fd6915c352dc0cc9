//! A caller's batches, which come once, kept so that they can be read any number of times.
//!
//! The first stay in memory, where they mostly share the caller's own buffers. The rest go to a
//! temporary file that has no name, as an IPC stream.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use arrow_array::{Array, RecordBatch};

use super::ipc::{Extent, IpcReader};
use crate::report::{Observer, Result};
use crate::source::{Frame, FrameFile};

const MEMORY_BYTES: usize = 256 << 20;
/// About what an array takes besides its buffers, which is most of a very short batch.
const ARRAY_BYTES: usize = 256;

pub(super) struct KeptFrame {
    held: Vec<RecordBatch>,
    spool: Option<Arc<File>>,
}

impl KeptFrame {
    pub(super) fn collect(mut frame: Frame, observer: &dyn Observer) -> Result<Self> {
        let mut held = Vec::new();
        let mut memory = Memory::default();
        // The batch that passes the limit is held too, since it is in memory already.
        while memory.bytes < MEMORY_BYTES {
            let Some(batch) = frame.next_batch(observer)? else {
                return Ok(Self { held, spool: None });
            };
            memory.add(&batch);
            held.push(batch);
        }
        // One large batch is all of most frames, and those need no file.
        let Some(next) = frame.next_batch(observer)? else { return Ok(Self { held, spool: None }) };
        let mut file = FrameFile::new(frame.schema())?;
        file.write(&next)?;
        drop(next);
        Ok(Self { held, spool: Some(Arc::new(file.finish_with(frame, observer)?)) })
    }

    pub(super) fn held(&self) -> &[RecordBatch] {
        &self.held
    }

    /// The batches that follow those.
    pub(super) fn spooled(&self) -> Result<Option<IpcReader>> {
        let Some(file) = &self.spool else { return Ok(None) };
        // Each of these batches has been in memory, so the file needs no budget.
        let extent = Extent { bytes: file.metadata()?.len(), stored_bytes: u64::MAX };
        IpcReader::open(Arc::clone(file), extent).map(Some)
    }
}

/// What some batches keep alive. Slices of one table share its buffers, which count once.
#[derive(Default)]
struct Memory {
    bytes: usize,
    /// By address.
    buffer_sizes: HashMap<usize, usize>,
}

impl Memory {
    fn add(&mut self, batch: &RecordBatch) {
        self.bytes += ARRAY_BYTES;
        let mut arrays = Vec::from_iter(batch.columns().iter().map(|column| column.to_data()));
        while let Some(array) = arrays.pop() {
            self.bytes += ARRAY_BYTES;
            for buffer in array.buffers().iter().chain(array.nulls().map(|nulls| nulls.buffer())) {
                let counted = self.buffer_sizes.entry(buffer.data_ptr().addr().get()).or_default();
                let more = buffer.capacity().max(buffer.len()).saturating_sub(*counted);
                *counted += more;
                self.bytes += more;
            }
            arrays.extend_from_slice(array.child_data());
        }
    }
}
