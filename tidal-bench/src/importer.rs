//! Running `tidal import`, and measuring it.

use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::{daemon, usage};

pub const FILE: &str = "events.csv";
pub const DATABASE: &str = "db";

pub struct Cost {
    /// From the command's start to its end.
    pub seconds: f64,
    pub peak_bytes: f64,
}

/// Imports [`FILE`] into [`DATABASE`], both of which are in `folder`.
pub fn run(folder: &Path) -> Result<Cost> {
    let program = daemon::tidal()?;
    let started = Instant::now();
    let mut child = Command::new(&program)
        .args(["import", DATABASE, FILE])
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .with_context(|| format!("cannot run {}", program.display()))?;
    let mut peak_bytes = 0.0;
    while child.try_wait()?.is_none() {
        // A process that has just ended has no figure, so its last one stands.
        peak_bytes = usage::peak_bytes(child.id()).unwrap_or(peak_bytes);
        thread::sleep(Duration::from_millis(10));
    }
    let seconds = started.elapsed().as_secs_f64();
    let ended = child.wait_with_output()?;
    ensure!(
        ended.status.success(),
        "the import failed: {}",
        String::from_utf8_lossy(&ended.stderr)
    );
    Ok(Cost { seconds, peak_bytes })
}
