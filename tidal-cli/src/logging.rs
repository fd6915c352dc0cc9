//! What the libraries report, for the commands that run unattended.

use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

/// Sends Tidal's warnings and errors to standard error.
pub fn start() {
    // A target is matched as a prefix, so this takes in every one of the crates.
    let filter = Targets::new().with_target("tidal", LevelFilter::WARN);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_ansi(false)
        .with_target(false)
        .log_internal_errors(false);
    let started = tracing_subscriber::registry().with(lines.with_filter(filter)).try_init();
    debug_assert!(started.is_ok(), "a command starts it once");
}
