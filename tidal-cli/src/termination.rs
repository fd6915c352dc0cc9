//! SIGTERM and Ctrl-C, for the commands that run until they are asked to end.

use std::io;
use std::time::Duration;

use tokio::runtime::{self, Runtime};
#[cfg(unix)]
use tokio::signal::unix::{Signal, SignalKind, signal};
#[cfg(windows)]
use tokio::signal::windows::{CtrlBreak, CtrlC, ctrl_break, ctrl_c};
use tokio::time::timeout;

/// A blocking wait for either signal. One that comes between two waits ends the second at once.
pub struct Termination {
    signals: Signals,
    runtime: Runtime,
}

impl Termination {
    /// From here on, neither signal ends the process by itself.
    pub fn watch() -> io::Result<Self> {
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let signals = runtime.block_on(async { Signals::new() })?;
        Ok(Self { signals, runtime })
    }

    pub fn wait(&mut self) {
        self.runtime.block_on(self.signals.next());
    }

    /// Returns whether a signal came within the time.
    pub fn wait_for(&mut self, limit: Duration) -> bool {
        self.runtime.block_on(async { timeout(limit, self.signals.next()).await.is_ok() })
    }
}

#[cfg(unix)]
struct Signals {
    terminate: Signal,
    interrupt: Signal,
}

#[cfg(windows)]
struct Signals {
    terminate: CtrlBreak,
    interrupt: CtrlC,
}

impl Signals {
    #[cfg(unix)]
    fn new() -> io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
        })
    }

    #[cfg(windows)]
    fn new() -> io::Result<Self> {
        Ok(Self { terminate: ctrl_break()?, interrupt: ctrl_c()? })
    }

    async fn next(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
