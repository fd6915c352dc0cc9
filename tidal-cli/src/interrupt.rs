//! Ctrl-C. Until a command starts to write it ends at once, and after that at the next safe point.

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use anyhow::Result;

use crate::output::{Progress, note};

/// As a shell reports a command that Ctrl-C has ended.
pub const STATUS: u8 = 130;

static IS_WRITING: AtomicBool = AtomicBool::new(false);
static IS_ASKED: AtomicBool = AtomicBool::new(false);

#[derive(Debug)]
pub struct Interrupted;

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("interrupted")
    }
}

impl std::error::Error for Interrupted {}

/// A second Ctrl-C does not wait, which is as safe as any kill.
pub fn watch() -> Result<()> {
    ctrlc::set_handler(|| {
        let is_second = IS_ASKED.swap(true, SeqCst);
        if is_second || !IS_WRITING.load(SeqCst) {
            Progress::wipe();
            note(Interrupted.to_string());
            std::process::exit(STATUS.into());
        }
    })?;
    Ok(())
}

/// From here on, the command calls [`check`] wherever it can stop.
pub fn defer() {
    IS_WRITING.store(true, SeqCst);
}

pub fn check() -> Result<(), Interrupted> {
    if IS_ASKED.load(SeqCst) { Err(Interrupted) } else { Ok(()) }
}
