//! The settings of an open database. [`DbBuilder`](crate::DbBuilder) documents each.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use crate::model::{Error, Result};
use crate::wal::{Dedup, Durability};

/// Keeps what is held of the log in memory, and any frame, well under 4 GiB.
const MAX_BUFFER_BYTES: u64 = 1 << 30;

#[derive(Debug, Clone)]
pub(crate) struct Options {
    pub(crate) durability: Durability,
    pub(crate) sync_events: usize,
    pub(crate) sync_delay: Duration,
    pub(crate) dedup: Dedup,
    /// Unlike the others, this is stored if it is given.
    pub(crate) dedup_capacity: Option<u64>,
    pub(crate) max_future: Duration,
    pub(crate) trusts_times: bool,
    pub(crate) queue_bytes: u64,
    pub(crate) checkpoint_interval: Duration,
    pub(crate) checkpoint_bytes: u64,
    pub(crate) memory_budget: Option<usize>,
    pub(crate) cache_bytes: u64,
    pub(crate) query_bytes: usize,
    pub(crate) on_upgrade: Option<UpgradeObserver>,
}

/// Is told what share of an upgrade is done.
#[derive(Clone)]
pub(crate) struct UpgradeObserver(pub(crate) Arc<dyn Fn(f64) + Send + Sync>);

impl fmt::Debug for UpgradeObserver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("UpgradeObserver")
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<()> {
        check_buffer("queue_bytes", self.queue_bytes)?;
        check_buffer("a checkpoint's log_bytes", self.checkpoint_bytes)?;
        if self.checkpoint_interval.is_zero() {
            return Err(Error::invalid(
                "the interval between checkpoints must be longer than zero",
            ));
        }
        if self.dedup_capacity == Some(0) {
            return Err(Error::invalid("dedup_capacity must be at least 1"));
        }
        Ok(())
    }
}

fn check_buffer(what: &str, bytes: u64) -> Result<()> {
    if (1..=MAX_BUFFER_BYTES).contains(&bytes) {
        return Ok(());
    }
    Err(Error::invalid(format!("{what} is {bytes}; it must be from 1 byte to 1 GiB")))
}
