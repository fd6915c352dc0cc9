//! SIGTERM and Ctrl-C, for the commands that run until they are asked to end.

use std::io;

#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};
#[cfg(windows)]
use tokio::signal::windows::{CtrlBreak, CtrlC, ctrl_break, ctrl_c};

#[cfg(unix)]
pub struct Termination(Signal, Signal);
#[cfg(windows)]
pub struct Termination(CtrlBreak, CtrlC);

impl Termination {
    /// From here on, neither ends the process by itself. It needs a tokio runtime.
    pub fn watch() -> io::Result<Self> {
        #[cfg(unix)]
        return Ok(Self(signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?));
        #[cfg(windows)]
        return Ok(Self(ctrl_break()?, ctrl_c()?));
    }

    pub async fn asked(&mut self) {
        tokio::select! {
            _ = self.0.recv() => {}
            _ = self.1.recv() => {}
        }
    }
}
