//! A pipeline of two stages: one thread fills a batch from a file while another commits the last.
//!
//! Batches commit in order, and none commits after one has failed. So what a database holds is always
//! the first rows of the file.

use std::sync::mpsc::{self, Receiver, SyncSender};
use std::{mem, panic, thread};

use tidal::{Batch, Db, Written};

use crate::report::{Error, ErrorKind, Observer, Result};

const BATCH_ROWS: usize = 10_000;
const BATCH_BYTES: usize = 4 << 20;

pub(super) struct Batches<'a> {
    open: Batch,
    rows: usize,
    bytes: usize,
    sender: SyncSender<Batch>,
    observer: &'a dyn Observer,
}

impl<'a> Batches<'a> {
    /// Runs `fill`, and adds what was written to `total`, even if it stops part of the way.
    pub(super) fn write<T>(
        db: &Db,
        observer: &'a dyn Observer,
        total: &mut Written,
        fill: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let (sender, receiver) = mpsc::sync_channel(1);
        thread::scope(|scope| {
            let committer =
                thread::Builder::new().spawn_scoped(scope, || commit_all(db, receiver, total))?;
            let mut batches = Self { open: Batch::new(), rows: 0, bytes: 0, sender, observer };
            let filled = fill(&mut batches);
            // Dropping the sender is what ends the other thread.
            drop(batches);
            // Its error comes first, since that would also have made `fill` fail.
            committer.join().unwrap_or_else(|payload| panic::resume_unwind(payload))?;
            filled
        })
    }

    #[inline]
    pub(super) fn open_batch(&mut self) -> &mut Batch {
        &mut self.open
    }

    /// Counts a row of about so many bytes.
    #[inline]
    pub(super) fn count_row(&mut self, bytes: usize) {
        self.rows += 1;
        self.bytes += bytes;
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.rows >= BATCH_ROWS || self.bytes >= BATCH_BYTES
    }

    /// Commits the open batch after those before it, unless the observer asks to stop.
    pub(super) fn send(&mut self) -> Result<()> {
        if self.observer.should_stop() {
            return Err(Error::stopped());
        }
        self.rows = 0;
        self.bytes = 0;
        let batch = mem::take(&mut self.open);
        self.sender.send(batch).map_err(|_| Error::new(ErrorKind::Database, "a write failed"))
    }
}

fn commit_all(db: &Db, batches: Receiver<Batch>, total: &mut Written) -> Result<()> {
    for batch in batches {
        let written = db.commit(batch)?;
        total.new += written.new;
        total.duplicates += written.duplicates;
        total.inserted += written.inserted;
        total.replaced += written.replaced;
        total.versions += written.versions;
    }
    Ok(())
}
