//! The parts of an open database, which its handles and its threads share.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::{FairMutex, Mutex};

use super::builder::Options;
use super::checkpoint::Pacer;
use super::folder::Folder;
use super::intake::Checked;
use super::manifest::Manifest;
use super::writer::Writer;
use crate::model::{Error, Result, Written};
use crate::rank::Tiers;
use crate::wal::{CommitQueue, Health, Log, RecentIds, Syncer};

pub(super) struct Core {
    pub(super) tiers: Tiers,
    pub(super) options: Options,
    pub(super) path: PathBuf,
    pub(super) spill_folder: Option<PathBuf>,
    pub(super) health: Arc<Health>,
    pub(super) queue: CommitQueue<Checked, Written>,
    /// Fair, so that a stream of writes cannot keep a checkpoint waiting.
    pub(super) writer: FairMutex<Writer>,
    pub(super) log: Log,
    pub(super) syncer: Syncer,
    pub(super) pacer: Pacer,
    manifest: Mutex<Manifest>,
}

impl Core {
    pub(super) fn new(
        tiers: Tiers,
        log: Log,
        health: Arc<Health>,
        manifest: Manifest,
        folder: &Folder,
        options: Options,
    ) -> Result<Self> {
        let totals = tiers.cold.recent.lock().standing().hashes.clone();
        let restore = |(scope, total)| {
            Ok((
                scope,
                RecentIds::new(tiers.cold.dedup_capacity(), total, tiers.cold.hashes(scope)?),
            ))
        };
        let recent_ids = totals.into_iter().map(restore).collect::<Result<_>>()?;
        Ok(Self {
            tiers,
            path: folder.path.clone(),
            spill_folder: folder.spill_path(),
            health,
            queue: CommitQueue::new(options.queue_bytes as usize),
            writer: FairMutex::new(Writer::new(recent_ids)),
            log,
            syncer: Syncer::new(options.durability, options.sync_events, options.sync_delay),
            pacer: Pacer::default(),
            manifest: Mutex::new(manifest),
            options,
        })
    }

    /// Waits until the batch has been committed, with whichever others are waiting.
    pub(super) fn submit(&self, batch: Checked) -> Result<Written> {
        let bytes = batch.bytes;
        self.queue.submit(batch, bytes, |group| self.commit(group))
    }

    /// What the leader of a group does.
    pub(super) fn commit(&self, group: Vec<Checked>) -> Vec<Result<Written>> {
        let count = group.len();
        self.wait_for_room_in_log();
        // `Halted` says that nothing was written, which is unknown once the commit has begun.
        let unknown = |error| match error {
            Error::Halted { reason } => Error::io("write to", &self.path, io::Error::other(reason)),
            other => other,
        };
        let commit =
            || self.health.watch(|| self.writer.lock().commit(self, group)).map_err(unknown);
        let outcomes = self.health.check().and_then(|()| commit());
        self.checkpoint_if_log_is_long();
        outcomes.unwrap_or_else(|error| vec![Err(error); count])
    }

    /// Changes the manifest, and writes it if that made a difference.
    pub(super) fn update_manifest(&self, change: impl FnOnce(&mut Manifest)) -> Result<()> {
        let mut manifest = self.manifest.lock();
        let mut next = manifest.clone();
        change(&mut next);
        if next != *manifest {
            next.write(&*self.log.segments().disk, &self.path)?;
            *manifest = next;
        }
        Ok(())
    }
}
