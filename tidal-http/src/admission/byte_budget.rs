//! A bound on the memory of all large bodies, or of all large results, together.
//!
//! A semaphore has a permit for each byte. A buffer holds the permits for its bytes past
//! [`FREE_BYTES`], and so gives them back when it is dropped, wherever that happens.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::failure::{Failure, Outcome};

/// Buffers of up to this size are bounded by the number of connections alone.
const FREE_BYTES: usize = 64 << 10;

pub(super) struct ByteBudget {
    free: Arc<Semaphore>,
}

/// Bytes, with their part of a budget.
#[derive(Default)]
pub(super) struct Charged {
    bytes: Vec<u8>,
    permits: Option<OwnedSemaphorePermit>,
}

impl ByteBudget {
    pub(super) fn new(bytes: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(bytes.min(Semaphore::MAX_PERMITS))) }
    }

    pub(super) fn charge(&self, bytes: Vec<u8>) -> Outcome<Charged> {
        let mut buffer = Charged { bytes, permits: None };
        self.settle(&mut buffer)?;
        Ok(buffer)
    }

    pub(super) fn append(&self, buffer: &mut Charged, bytes: &[u8]) -> Outcome<()> {
        buffer.bytes.extend_from_slice(bytes);
        self.settle(buffer)
    }

    /// Takes permits for the bytes that have none yet.
    fn settle(&self, buffer: &mut Charged) -> Outcome<()> {
        let paid = buffer.permits.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
        let owed = buffer.bytes.len().saturating_sub(FREE_BYTES + paid);
        if owed == 0 {
            return Ok(());
        }
        let spent = || Failure::busy("too many large requests are in hand; try again");
        let owed = u32::try_from(owed).map_err(|_| spent())?;
        let more = Arc::clone(&self.free).try_acquire_many_owned(owed).map_err(|_| spent())?;
        match &mut buffer.permits {
            Some(permits) => permits.merge(more),
            None => buffer.permits = Some(more),
        }
        Ok(())
    }
}

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
