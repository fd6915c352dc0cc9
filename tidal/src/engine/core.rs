//! The parts of an open database, which its handles and its threads share.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::{FairMutex, Mutex};

use super::checkpoint::Pacer;
use crate::api::Options;
use crate::engine::files::folder::Folder;
use crate::engine::files::manifest::Manifest;
use crate::engine::write::intake::CheckedBatch;
use crate::engine::write::writer::Writer;
use crate::features::Tiers;
use crate::model::{Error, Result, Written};
use crate::wal::{CommitQueue, Health, Log, RecentIds, Syncer};

pub(crate) struct Engine {
    pub(crate) tiers: Tiers,
    pub(crate) options: Options,
    pub(crate) path: PathBuf,
    pub(crate) spill_folder: Option<PathBuf>,
    pub(crate) health: Arc<Health>,
    pub(crate) queue: CommitQueue<CheckedBatch, Written>,
    /// Fair, so that a stream of writes cannot keep a checkpoint waiting.
    pub(crate) writer: FairMutex<Writer>,
    pub(crate) log: Log,
    pub(crate) syncer: Syncer,
    pub(crate) pacer: Pacer,
    manifest: Mutex<Manifest>,
}

impl Engine {
    pub(crate) fn new(
        tiers: Tiers,
        log: Log,
        health: Arc<Health>,
        manifest: Manifest,
        folder: &Folder,
        options: Options,
    ) -> Result<Self> {
        let totals = tiers.cold.recent.lock().log_totals().hashes.clone();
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
    pub(crate) fn submit(&self, batch: CheckedBatch) -> Result<Written> {
        let bytes = batch.bytes;
        self.queue.submit(batch, bytes, |group| self.commit(group))
    }

    /// What the leader of a group does.
    pub(crate) fn commit(&self, group: Vec<CheckedBatch>) -> Vec<Result<Written>> {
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
    pub(crate) fn update_manifest(&self, change: impl FnOnce(&mut Manifest)) -> Result<()> {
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
