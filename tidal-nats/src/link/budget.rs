//! Flow control: a bound on the bytes that one connection has asked for and not yet taken.
//!
//! A server drops a connection as a slow consumer once 64 MiB wait to be sent to it. So all that
//! uses the connection shares one budget, however many partitions there are:
//!
//! | Part | Size | How it is shared |
//! |---|---|---|
//! | Waiting pulls | 16 MiB | In equal allowances, since an idle partition always has a pull open |
//! | Backlog pulls | 16 MiB | By turns, among partitions whose messages overflow their allowance |
//! | Large replies | 8 MiB | By turns |
//! | Small replies | 16 MiB over 1,024 partitions | Not counted, so that ordinary reads never wait |

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tokio::sync::{Semaphore, SemaphorePermit};

const WAITING_PULL_BYTES: usize = 16 << 20;
const BACKLOG_PULL_BYTES: usize = 16 << 20;
const LARGE_REPLY_BYTES: usize = 8 << 20;
const SMALL_REPLY_BYTES: usize = 16 << 10;

pub(crate) struct Budget {
    /// How many [`Allowance`]s there are, over all the connection's followers.
    allowances: Arc<AtomicUsize>,
    backlog_pulls: Pool,
    large_replies: Pool,
}

/// One followed partition's part of the budget for waiting pulls.
pub(crate) struct Allowance {
    allowances: Arc<AtomicUsize>,
}

/// Bytes of the budget, which go back when this is dropped.
#[must_use]
pub(crate) struct Reservation<'a> {
    _permit: Option<SemaphorePermit<'a>>,
}

impl Budget {
    pub(super) fn new() -> Self {
        Self {
            allowances: Arc::default(),
            backlog_pulls: Pool::new(BACKLOG_PULL_BYTES),
            large_replies: Pool::new(LARGE_REPLY_BYTES),
        }
    }

    /// Takes an allowance, which makes each of the others smaller from its next pull on.
    pub(crate) fn allowance(&self) -> Allowance {
        self.allowances.fetch_add(1, Relaxed);
        Allowance { allowances: self.allowances.clone() }
    }

    /// Waits its turn to pull this much of a backlog.
    pub(crate) async fn reserve_pull(&self, bytes: usize) -> Reservation<'_> {
        self.backlog_pulls.reserve(bytes).await
    }

    /// Waits its turn to ask for a reply of about this size.
    pub(crate) async fn reserve_reply(&self, bytes: usize) -> Reservation<'_> {
        if bytes <= SMALL_REPLY_BYTES {
            return Reservation { _permit: None };
        }
        self.large_replies.reserve(bytes).await
    }
}

impl Allowance {
    pub(crate) fn bytes(&self) -> usize {
        // This is never 0, which to a server means no limit.
        (WAITING_PULL_BYTES / self.allowances.load(Relaxed)).max(1)
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        self.allowances.fetch_sub(1, Relaxed);
    }
}

/// Bytes that are lent first come, first served.
struct Pool {
    size: usize,
    free: Semaphore,
}

impl Pool {
    fn new(size: usize) -> Self {
        Self { size, free: Semaphore::new(size) }
    }

    /// What is larger than the pool takes all of it.
    async fn reserve(&self, bytes: usize) -> Reservation<'_> {
        let permit = self.free.acquire_many(bytes.min(self.size) as u32).await;
        debug_assert!(permit.is_ok(), "a pool is never closed");
        Reservation { _permit: permit.ok() }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn allowances_add_up_to_the_same_however_many_there_are() {
        let budget = Budget::new();
        let mut allowances = Vec::from_iter((0..1024).map(|_| budget.allowance()));
        for count in [1024, 16, 1] {
            allowances.truncate(count);
            assert_eq!(allowances.iter().map(Allowance::bytes).sum::<usize>(), WAITING_PULL_BYTES);
        }
    }

    #[test]
    fn a_large_reply_waits_for_its_turn_and_a_small_one_does_not() {
        let budget = Budget::new();
        let reserve = |bytes| budget.reserve_reply(bytes).now_or_never();
        let all = reserve(usize::MAX).unwrap();
        assert!(reserve(SMALL_REPLY_BYTES + 1).is_none());
        assert!(reserve(SMALL_REPLY_BYTES).is_some());
        drop(all);
        assert!(reserve(SMALL_REPLY_BYTES + 1).is_some());
    }
}
