//! What the libraries report, for the commands that run unattended.

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// Sends Tidal's warnings and errors to standard error.
pub fn start() {
    let own = Targets::new().with_target("tidal", LevelFilter::WARN);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(false)
        .with_target(false)
        .log_internal_errors(false);
    let _ = tracing_subscriber::registry().with(lines.with_filter(own)).try_init();
}
