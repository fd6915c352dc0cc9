//! Servers that a target starts on loopback, and that end with it.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread;

use anyhow::{Context, Result, bail};

/// Dropping it kills it.
pub struct Daemon(Child);

impl Daemon {
    /// Waits until a line of its standard error has `marker`, and gives the rest of that line.
    pub fn start(command: &mut Command, marker: &str) -> Result<(Self, String)> {
        let program = command.get_program().display().to_string();
        let spawned = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn();
        let mut daemon = Self(spawned.with_context(|| format!("cannot run {program}"))?);
        let (mut lines, mut said) =
            (BufReader::new(daemon.0.stderr.take().context("no pipe")?).lines(), String::new());
        while let Some(line) = lines.next().transpose()? {
            if let Some((_, rest)) = line.split_once(marker) {
                thread::spawn(move || lines.map_while(Result::ok).for_each(drop));
                return Ok((daemon, rest.to_owned()));
            }
            said = line;
        }
        bail!("{program} ended: {said}")
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// The `tidal` command, which is built beside this program.
pub fn tidal() -> Result<PathBuf> {
    let program = std::env::current_exe()?.with_file_name("tidal");
    anyhow::ensure!(program.exists(), "there is no {}; build tidal-cli too", program.display());
    Ok(program)
}

pub fn is_installed(program: impl AsRef<OsStr>) -> bool {
    Command::new(program).arg("--version").output().is_ok()
}

pub fn free_ports(count: usize) -> Result<Vec<u16>> {
    let held =
        (0..count).map(|_| TcpListener::bind("127.0.0.1:0")).collect::<Result<Vec<_>, _>>()?;
    held.iter().map(|listener| Ok(listener.local_addr()?.port())).collect()
}
