//! Writing a file's rows in batches, which commit on another thread while the next is being read.

use std::sync::mpsc::{self, SyncSender};
use std::{mem, thread};

use anyhow::{Result, anyhow};
use tidal::{Batch, Db, Written};

use crate::interrupt;

const BATCH_ROWS: usize = 10_000;
const BATCH_BYTES: usize = 4 << 20;

pub(super) struct Batches {
    pub(super) open: Batch,
    rows: usize,
    bytes: usize,
    sender: SyncSender<Batch>,
}

impl Batches {
    /// Runs `fill`, and adds what was written to `total`, even if it stops part of the way.
    pub(super) fn write(
        db: &Db,
        total: &mut Written,
        fill: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let (sender, batches) = mpsc::sync_channel(1);
        let commit = |batch| {
            let written = db.commit(batch)?;
            total.new += written.new;
            total.duplicates += written.duplicates;
            total.inserted += written.inserted;
            total.replaced += written.replaced;
            anyhow::Ok(())
        };
        thread::scope(|scope| {
            let committer = thread::Builder::new()
                .spawn_scoped(scope, || batches.into_iter().try_for_each(commit))?;
            let filled = fill(&mut Self { open: Batch::new(), rows: 0, bytes: 0, sender });
            committer.join().map_err(|_| anyhow!("a thread panicked"))?.and(filled)
        })
    }

    /// Counts a row of about so many bytes, and says whether the open batch is now full.
    #[inline]
    pub(super) fn count_row(&mut self, bytes: usize) -> bool {
        (self.rows, self.bytes) = (self.rows + 1, self.bytes + bytes);
        self.rows >= BATCH_ROWS || self.bytes >= BATCH_BYTES
    }

    /// Commits the open batch after those before it. This is where Ctrl-C takes effect.
    pub(super) fn send(&mut self) -> Result<()> {
        interrupt::check()?;
        (self.rows, self.bytes) = (0, 0);
        // If the other thread has gone, its error is the one that is reported.
        self.sender.send(mem::take(&mut self.open)).map_err(|_| anyhow!("a write failed"))
    }
}
