//! Opening a database, which is always a recovery: a clean close just leaves nothing to replay.
//!
//! | Found | Action | Decided in |
//! |---|---|---|
//! | A folder of other files, or another holder | Refuse. | `Folder::on_disk` |
//! | A newer format | Refuse. | `Manifest::read` |
//! | A missing segment, or damage in what had been synced | Refuse. | `wal::scan` |
//! | A store that lacks files or partitions | Refuse. | `FjallEngine::open` |
//! | A store that does not meet the log | Refuse. | `check_seam` |
//! | A torn or zeroed tail | Cut it. | `Log::open` |
//! | A checkpoint that committed but did not tidy up | Finish it. | `Engine::release_stored` |
//! | A checkpoint that did not commit | Redo it, in the background. | `replay` |
//!
//! The log is checked, and the store's files too, before anything is changed.

use std::sync::Arc;
use std::time::Instant;

use super::core::Engine;
use crate::api::Options;
use crate::cold::ColdTier;
use crate::engine::files::folder::Folder;
use crate::engine::files::manifest::{MANIFEST, Manifest, Spare};
use crate::engine::write::apply::{self, Applier};
use crate::features::Tiers;
use crate::ledger::Ledger;
use crate::model::{Clock, Error, Result};
use crate::query::Views;
use crate::storage::{Inventory, StorageEngine};
use crate::wal::{self, Health, Log, LogKey, Lsn, Scanned, Segment, Segments};

pub(crate) fn recover(folder: &Folder, options: Options, clock: Box<dyn Clock>) -> Result<Engine> {
    let _span = tracing::info_span!("open", path = %folder.path.display()).entered();
    let started = Instant::now();
    let manifest = match Manifest::read(&*folder.disk, &folder.path)? {
        Some(manifest) if !manifest.segments.is_empty() => manifest,
        _ => create(folder, &options)?,
    };
    let segments = folder.segments(manifest.key);
    let scanned = wal::scan(&segments, &manifest.segments)?;
    let cold = ColdTier::open(folder.open_store(&manifest.partitions, options.cache_bytes)?)?;
    let (checkpoint, _) = cold.checkpoint();
    let end = check_seam(folder, checkpoint, &scanned)?;

    let views = Views::load(&cold)?;
    let tiers = Tiers::new(Ledger::new(options.memory_budget), cold, views, clock);
    replay(&tiers, &segments, scanned.iter().filter(|each| each.end.segment > checkpoint))?;
    if scanned.last().is_some_and(Scanned::is_torn) {
        let file = segments.path(end.segment);
        tracing::warn!(file = %file.display(), offset = end.offset, "cutting a torn tail that no sync had covered");
    }
    let health = Arc::new(Health::default());
    let log =
        Log::open(segments, end, scanned.last().map_or(&[], Scanned::unvouched), health.clone())?;
    folder.clear_spill()?;
    options
        .dedup_capacity
        .map_or(Ok(()), |ids| tiers.cold.maintenance().set_dedup_capacity(ids))?;
    let core = Engine::new(tiers, log, health, manifest, folder, options)?;
    core.release_stored(&core.tiers.cold.maintenance())?;
    tracing::info!(checkpoint = checkpoint.0, elapsed = ?started.elapsed(), "opened");
    Ok(core)
}

/// The manifest is written first to claim the folder, and again once all that it lists exists.
fn create(folder: &Folder, options: &Options) -> Result<Manifest> {
    let manifest =
        Manifest { key: LogKey::random(), segments: Vec::new(), partitions: Inventory::new() };
    manifest.write(&*folder.disk, &folder.path)?;
    folder.make_room()?;
    let engine = folder.open_store(&manifest.partitions, options.cache_bytes)?;
    ColdTier::create(&*engine)?;
    start_log(folder, &*engine, manifest.key, Segment::default())
        .inspect(|_| tracing::info!("created"))
}

/// Closes a new store, and gives it an empty log that goes on from its checkpoint, and last of all
/// its manifest.
pub(crate) fn start_log(
    folder: &Folder,
    engine: &dyn StorageEngine,
    key: LogKey,
    checkpoint: Segment,
) -> Result<Manifest> {
    let (partitions, checkpoint_row) =
        (engine.inventory(), ColdTier::checkpoint_row(engine)?.to_vec());
    engine.close();
    let start = Lsn { segment: checkpoint.next(), offset: 0 };
    Log::open(folder.segments(key), start, &[], Arc::default())?;
    Spare { key, partitions: partitions.clone(), checkpoint_row }
        .keep(&*folder.disk, &folder.path)?;
    let manifest = Manifest { key, segments: vec![start], partitions };
    manifest.write(&*folder.disk, &folder.path)?;
    Ok(manifest)
}

/// The log must go on just where the store leaves off, for one segment, or for two if a checkpoint
/// was under way. Returns where the log ends.
fn check_seam(folder: &Folder, checkpoint: Segment, scanned: &[Scanned]) -> Result<Lsn> {
    let next = checkpoint.next();
    let unstored: Vec<Lsn> =
        scanned.iter().map(|each| each.end).filter(|end| end.segment > checkpoint).collect();
    match unstored[..] {
        [only] if only.segment == next => Ok(only),
        [first, last] if first.segment == next && last.segment == next.next() => Ok(last),
        _ => Err(Error::damaged(
            folder.path.join(MANIFEST),
            format!(
                "the store ends at checkpoint {}, and the log does not go on from there",
                checkpoint.0
            ),
        )),
    }
}

/// Runs the log through the live path's own code, freezing where a segment ended.
fn replay<'a>(
    tiers: &Tiers,
    segments: &Segments,
    unstored: impl Iterator<Item = &'a Scanned>,
) -> Result<()> {
    apply::start(tiers)?;
    let mut applier = Applier::default();
    for (nth, scanned) in unstored.enumerate() {
        let (started, segment) = (Instant::now(), scanned.end.segment);
        if nth > 0 {
            apply::freeze(tiers, segment);
        }
        for (offset, payload) in scanned.payloads() {
            let malformed = || Error::Damaged {
                path: segments.path(segment),
                offset: Some(offset),
                reason: "a frame passes its checksum but is unreadable".to_owned(),
            };
            applier.apply(tiers, payload, malformed)?;
        }
        if scanned.end.offset > 0 {
            tracing::info!(segment = segment.0, bytes = scanned.end.offset, elapsed = ?started.elapsed(), "replayed");
        }
    }
    Ok(())
}
