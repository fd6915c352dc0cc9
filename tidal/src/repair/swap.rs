//! Putting a draft in the place of the damaged database, by renames alone.
//!
//! ```text
//! 1. repair.draft          -> repair.ready                 the commit: open refuses from here on
//! 2. PART                  -> repair.ready/removed/PART    for each part,
//!    repair.ready/PART     -> PART                         with the manifest last
//! 3. repair.ready/removed  -> removed-N
//! 4. repair.ready is removed                               open works again
//! ```
//!
//! Each rename is durable before the next, and is passed over if its source has gone. So after a
//! crash at any point, the same steps finish the swap.

use std::fs;
use std::path::{Path, PathBuf};

use super::draft::DRAFT;
use crate::disk::{Disk, RealDisk};
use crate::engine::{PARTS, REPAIRED, UPGRADED_STORE, create_durably};
use crate::model::{IoContext, Result};

/// Where the old parts gather, within the new database's folder.
const REMOVED: &str = "removed";

/// Makes or finishes the swap in a folder that is locked. Returns where the old parts are.
pub(super) fn put_in_place(home: &Path) -> Result<PathBuf> {
    let ready = home.join(REPAIRED);
    let removed = ready.join(REMOVED);
    if ready.exists() {
        // The repair that was interrupted may not have synced its last step.
        sync(&ready)?;
        if removed.exists() {
            sync(&removed)?;
        }
    } else {
        move_if_present(&home.join(DRAFT), &ready)?;
    }

    // What an upgrade has left would be taken for the repaired database's next store.
    if home.join(UPGRADED_STORE).exists() {
        create_durably(&removed)?;
        move_if_present(&home.join(UPGRADED_STORE), &removed.join(UPGRADED_STORE))?;
    }
    for part in PARTS {
        if ready.join(part).exists() {
            create_durably(&removed)?;
            move_if_present(&home.join(part), &removed.join(part))?;
            move_if_present(&ready.join(part), &home.join(part))?;
        }
    }

    let numbered = |number: u32| home.join(format!("{REMOVED}-{number}"));
    let mut number = 0;
    while numbered(number + 1).exists() {
        number += 1;
    }
    // If the old parts have been moved already, they are in the folder with the highest number.
    if removed.exists() {
        number += 1;
        move_if_present(&removed, &numbered(number))?;
    }

    fs::remove_dir_all(&ready).context("remove", &ready)?;
    sync(home)?;
    Ok(numbered(number))
}

fn move_if_present(from: &Path, to: &Path) -> Result<()> {
    if from.symlink_metadata().is_err() {
        return Ok(());
    }
    RealDisk.rename(from, to).context("move", from)?;
    for folder in [to.parent(), from.parent()].into_iter().flatten() {
        sync(folder)?;
    }
    Ok(())
}

fn sync(folder: &Path) -> Result<()> {
    RealDisk.sync_folder(folder).context("sync", folder)
}
