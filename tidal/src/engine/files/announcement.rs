//! How a served folder says where its server is.
//!
//! The URL is in a file that the server keeps locked, and it counts only while that lock is held. The
//! system releases the lock of a process that is killed, so the URL cannot go stale. The file is among
//! the temporary ones, which each open removes.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::Path;

const NAME: &str = "server";
const DRAFT: &str = "server.new";
const MAX_URL_BYTES: u64 = 256;

/// The announcement lasts until the file that this returns is dropped.
pub(crate) fn announce(spill: &Path, url: &str) -> io::Result<File> {
    fs::create_dir_all(spill)?;
    // It gets its name last, so that no reader sees half of it, or has the lock when this needs it.
    let mut file = File::create(spill.join(DRAFT))?;
    file.try_lock()?;
    file.write_all(url.as_bytes())?;
    fs::rename(spill.join(DRAFT), spill.join(NAME))?;
    Ok(file)
}

/// The URL of a server that is still running.
pub(super) fn announced(spill: &Path) -> Option<String> {
    let file = File::open(spill.join(NAME)).ok()?;
    if !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)) {
        return None;
    }
    let url = io::read_to_string(file.take(MAX_URL_BYTES)).ok()?;
    url.bytes().all(|byte| byte.is_ascii_graphic()).then_some(url)
}
