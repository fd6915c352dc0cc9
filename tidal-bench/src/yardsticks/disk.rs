//! The plain ways to make events durable.

use std::fs::File;
use std::io::{Seek, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use fjall::{Database, KeyspaceCreateOptions, PersistMode};

use crate::workload::{View, Workload};

/// Events a second into fjall, a row for each, in synced batches. It keeps no scores or rollups.
pub fn fjall_rate(workload: &Workload, folder: &Path) -> Result<f64> {
    let started = Instant::now();
    let database = Database::builder(folder).open()?;
    let events = database.keyspace("events", KeyspaceCreateOptions::default)?;
    for number in 0..workload.batches() {
        let mut batch = database.batch().durability(Some(PersistMode::SyncData));
        for View { entity, time } in workload.views_of(number) {
            let key = (u128::from(entity) << 64) | time as u128;
            batch.insert(&events, key.to_be_bytes(), 1_f64.to_le_bytes());
        }
        batch.commit()?;
    }
    let seconds = started.elapsed().as_secs_f64();
    ensure!(events.len()? == workload.len(), "fjall lacks events");
    Ok(workload.len() as f64 / seconds)
}

/// Where appends go.
#[derive(PartialEq)]
pub enum Space {
    /// Each makes the file longer, which its sync must also record.
    New,
    /// They overwrite zeros that are already on the disk.
    Preallocated,
}

/// Small appends a second, each with its own `fdatasync`.
pub fn sync_rate(folder: &Path, appends: usize, space: Space) -> Result<f64> {
    const RECORD: [u8; 48] = [7; 48];
    let mut file = File::create(folder.join("sync"))?;
    if space == Space::Preallocated {
        file.write_all(&vec![0; appends * RECORD.len()])?;
        file.sync_all()?;
        file.rewind()?;
    }
    let started = Instant::now();
    for _ in 0..appends {
        file.write_all(&RECORD)?;
        file.sync_data()?;
    }
    Ok(appends as f64 / started.elapsed().as_secs_f64())
}
