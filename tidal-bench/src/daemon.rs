//! Servers that a target starts on loopback, and that end with it.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread;

use anyhow::{Context, Result, bail, ensure};

/// Dropping it kills it.
pub struct Daemon {
    child: Child,
}

impl Daemon {
    /// Waits until a line of its standard error has `marker`, and gives the rest of that line.
    pub fn start(command: &mut Command, marker: &str) -> Result<(Self, String)> {
        let program = command.get_program().display().to_string();
        let spawned = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn();
        let mut daemon = Self { child: spawned.with_context(|| format!("cannot run {program}"))? };
        let mut log = BufReader::new(daemon.child.stderr.take().context("no pipe")?);
        let mut last_line = String::new();
        while let Some(line) = (&mut log).lines().next().transpose()? {
            if let Some((_, rest)) = line.split_once(marker) {
                // A server would block once its pipe was full.
                thread::spawn(move || io::copy(&mut log, &mut io::sink()));
                return Ok((daemon, rest.to_owned()));
            }
            last_line = line;
        }
        bail!("{program} ended: {last_line}")
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            self.child.wait().ok();
        }
    }
}

/// The `tidal` command, which is built beside this program.
pub fn tidal() -> Result<PathBuf> {
    let program = std::env::current_exe()?.with_file_name("tidal");
    ensure!(program.exists(), "there is no {}; build tidal-cli too", program.display());
    Ok(program)
}

pub fn is_installed(program: impl AsRef<OsStr>) -> bool {
    Command::new(program).arg("--version").output().is_ok()
}

pub fn free_ports(count: usize) -> Result<Vec<u16>> {
    // All are held at once, so that they differ.
    let mut held = Vec::new();
    for _ in 0..count {
        held.push(TcpListener::bind("127.0.0.1:0")?);
    }
    held.iter().map(|listener| Ok(listener.local_addr()?.port())).collect()
}
