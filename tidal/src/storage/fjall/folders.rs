//! What fjall leaves undone in its folders: syncing them on open, and the mode of `current`.

use std::fs;
use std::path::Path;

use super::check::keyspace_ids;
use super::layout::{CURRENT, KEYSPACES, VERSION, keyspace_path};
use crate::disk::{Disk, RealDisk};
use crate::model::{IoContext, Result};

/// Starts the name under which fjall writes a new `current`.
const TEMPORARY_PREFIX: &str = ".tmp";

pub(super) fn sync(folder: &Path) -> Result<()> {
    RealDisk.sync_folder(folder).context("sync", folder)
}

/// Makes durable all that a process which was killed has left visible.
///
/// A kill between a rename and its folder's sync leaves a commit that the next process sees, and
/// that a power cut would still take back. This must come before anything is removed on the
/// strength of such a commit, whether by fjall's open or by Tidal's. Files need no sync here, since
/// fjall syncs each, and the folder `tables`, before a list names it.
pub(super) fn sync_all(store: &Path) -> Result<()> {
    sync(store)?;
    sync(&store.join(KEYSPACES))?;
    for id in keyspace_ids(store)? {
        sync(&keyspace_path(store, id))?;
    }
    Ok(())
}

/// Removes any new `current` that a crash has left under its temporary name. fjall never would.
pub(super) fn remove_temporaries(keyspace: &Path) -> Result<()> {
    for name in RealDisk.list(keyspace).context("list", keyspace)? {
        let path = keyspace.join(&name);
        if name.starts_with(TEMPORARY_PREFIX) && path.is_file() {
            fs::remove_file(&path).context("remove", &path)?;
        }
    }
    Ok(())
}

/// Gives `current` in each of these keyspaces the mode of the store's other files.
///
/// fjall makes it as a temporary file, which has mode 0600 whatever the umask. No other user could
/// then read the database or a backup of it. A failure here harms no data, and is only logged.
pub(super) fn share_current(store: &Path, ids: impl IntoIterator<Item = u64>) {
    let Ok(ordinary) = fs::metadata(store.join(VERSION)) else { return };
    for id in ids {
        let path = keyspace_path(store, id).join(CURRENT);
        // A keyspace that is being removed has none.
        let Ok(current) = fs::metadata(&path) else { continue };
        if current.permissions() != ordinary.permissions()
            && let Err(error) = fs::set_permissions(&path, ordinary.permissions())
        {
            tracing::debug!(file = %path.display(), %error, "cannot set the mode");
        }
    }
}
