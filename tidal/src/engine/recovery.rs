//! Opening a database, which is always a recovery: a clean close just leaves nothing to replay.
//!
//! | Found | Action | Decided in |
//! |---|---|---|
//! | A folder of other files, or another holder | Refuse. | `Folder::on_disk` |
//! | A newer format | Refuse. | `Manifest::read` |
//! | An older format | Upgrade it. | `upgrade` |
//! | A missing segment, or damage in what had been synced | Refuse. | `wal::scan` |
//! | A store that lacks files or partitions | Refuse. | `FjallEngine::open` |
//! | A store that does not meet the log | Refuse. | `check_seam` |
//! | A torn or zeroed tail | Cut it. | `Log::open` |
//! | A checkpoint that committed but did not tidy up | Finish it. | `Engine::remove_needless_files` |
//! | Runs that nothing lists | Drop them. | `Engine::drop_replaced_runs` |
//! | A derived signal that was being filled | Drop it. | `Engine::drop_unfilled_signals` |
//! | A checkpoint that did not commit | Redo it, in the background. | `replay` |
//!
//! The log is checked, and the store's files too, before anything is changed.

use std::sync::Arc;
use std::time::Instant;

use super::files::folder::Folder;
use super::files::manifest::{MANIFEST, Manifest, Spare};
use super::options::Options;
use super::parts::{Engine, Recovered};
use super::upgrade;
use super::write::apply::{Applier, StateMachine};
use crate::cold::ColdTier;
use crate::model::{Clock, Error, Result};
use crate::storage::{Inventory, StorageEngine};
use crate::wal::{self, Health, Log, LogKey, Lsn, Scanned, Segment, Segments};

/// Opens the database in a folder, or creates it. None of its threads is started.
pub(crate) fn recover(folder: &Folder, options: Options, clock: Box<dyn Clock>) -> Result<Engine> {
    let _span = tracing::info_span!("open", path = %folder.path.display()).entered();
    let started = Instant::now();
    let manifest = match Manifest::read(&*folder.disk, &folder.path)? {
        Some(manifest) if !manifest.segments.is_empty() => manifest,
        _ => create(folder, &options)?,
    };
    let segments = folder.segments(manifest.key);
    let mut unstored = wal::scan(&segments, &manifest.segments)?;
    let manifest = upgrade::to_current_format(folder, manifest, &unstored, &options)?;
    let cold = ColdTier::open(folder.open_store(&manifest.partitions, options.cache_bytes)?)?;
    let checkpoint = cold.checkpoint();
    unstored.retain(|scanned| scanned.end.segment > checkpoint);
    let newest = check_seam(folder, checkpoint, &unstored)?;

    let state = StateMachine::open(cold, options.memory_budget)?;
    replay(&state, &segments, &unstored)?;
    if newest.is_torn() {
        let file = segments.path(newest.end.segment);
        let offset = newest.end.offset;
        tracing::warn!(file = %file.display(), offset, "cutting a torn tail that no sync had covered");
    }
    let health = Arc::new(Health::default());
    let log = Log::open(segments, newest.end, newest.unvouched(), health.clone())?;
    folder.clear_spill()?;
    if let Some(ids) = options.dedup_capacity {
        state.cold().maintenance().set_dedup_capacity(ids)?;
    }

    let engine = Engine::new(Recovered { state, log, health, manifest }, folder, options, clock)?;
    engine.drop_replaced_runs(&mut engine.state.cold().merger())?;
    engine.drop_unfilled_signals()?;
    tracing::info!(checkpoint = checkpoint.0, elapsed = ?started.elapsed(), "opened");
    Ok(engine)
}

/// The manifest is written first to claim the folder, and again once all that it lists exists.
fn create(folder: &Folder, options: &Options) -> Result<Manifest> {
    let manifest = Manifest::new(LogKey::random(), Vec::new(), Inventory::new());
    manifest.write(&*folder.disk, &folder.path)?;
    folder.make_room()?;
    let engine = folder.open_store(&manifest.partitions, options.cache_bytes)?;
    ColdTier::create(&*engine)?;
    let manifest = start_log(folder, &*engine, manifest.key, Segment::default())?;
    tracing::info!("created");
    Ok(manifest)
}

/// Closes a new store, and gives it an empty log that goes on from its checkpoint, and last of all
/// its manifest.
pub(crate) fn start_log(
    folder: &Folder,
    engine: &dyn StorageEngine,
    key: LogKey,
    checkpoint: Segment,
) -> Result<Manifest> {
    let partitions = engine.inventory();
    let checkpoint_row = ColdTier::checkpoint_row(engine)?.to_vec();
    engine.close();
    let start = Lsn { segment: checkpoint.next(), offset: 0 };
    Log::open(folder.segments(key), start, &[], Arc::default())?;
    Spare::new(key, partitions.clone(), checkpoint_row).keep(&*folder.disk, &folder.path)?;
    let manifest = Manifest::new(key, vec![start], partitions);
    manifest.write(&*folder.disk, &folder.path)?;
    Ok(manifest)
}

/// The log must go on just where the store leaves off, for one segment, or for two if a checkpoint
/// was under way. Returns the newest.
fn check_seam<'a>(
    folder: &Folder,
    checkpoint: Segment,
    unstored: &'a [Scanned],
) -> Result<&'a Scanned> {
    let next = checkpoint.next();
    match unstored {
        [only] if only.end.segment == next => Ok(only),
        [older, newer] if older.end.segment == next && newer.end.segment == next.next() => {
            Ok(newer)
        }
        _ => {
            let number = checkpoint.0;
            let reason = format!(
                "the store ends at checkpoint {number}, and the log does not go on from there"
            );
            Err(Error::damaged(folder.path.join(MANIFEST), reason))
        }
    }
}

/// Runs the log through the live path's own code, freezing where a segment ended.
fn replay(state: &StateMachine, segments: &Segments, unstored: &[Scanned]) -> Result<()> {
    let mut applier = Applier::default();
    for (position, scanned) in unstored.iter().enumerate() {
        let started = Instant::now();
        let Lsn { segment, offset: bytes } = scanned.end;
        if position > 0 {
            state.freeze();
        }
        for (offset, payload) in scanned.payloads() {
            let malformed = || Error::Damaged {
                path: segments.path(segment),
                offset: Some(offset),
                reason: "a frame passes its checksum but is unreadable".to_owned(),
            };
            applier.apply(state, payload, malformed)?;
        }
        if bytes > 0 {
            tracing::info!(segment = segment.0, bytes, elapsed = ?started.elapsed(), "replayed");
        }
    }
    Ok(())
}
