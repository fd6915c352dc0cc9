//! A progress bar, which is drawn only on a terminal.

use std::io::{self, IsTerminal, Write};

use indicatif::{ProgressBar, ProgressState, ProgressStyle};

use super::text::for_terminal;

/// It goes away when it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn rows(task: &str, rows: u64) -> Self {
        Self::new(task, Some(rows), "{msg} {wide_bar} {percent:>3}%  {rate} rows/s  {eta} left")
    }

    pub fn percent(task: &str) -> Self {
        Self::new(task, Some(100), "{msg} {wide_bar} {percent:>3}%")
    }

    /// A pipe has no size until it ends.
    pub fn bytes(task: &str, size: Option<u64>) -> Self {
        let template = match size {
            Some(_) => "{msg} {wide_bar} {percent:>3}%  {decimal_bytes_per_sec}  {eta} left",
            None => "{msg} {decimal_bytes}  {decimal_bytes_per_sec}",
        };
        Self::new(task, size, template)
    }

    fn new(task: &str, total: Option<u64>, template: &str) -> Self {
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let rate = |state: &ProgressState, out: &mut dyn std::fmt::Write| {
            let _ = write!(out, "{}", indicatif::HumanCount(state.per_sec() as u64));
        };
        let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
        Self(bar.with_style(style.with_key("rate", rate)).with_message(for_terminal(task)))
    }

    pub fn set(&self, done: u64) {
        self.0.set_position(done);
    }

    /// Clears the line of whichever bar is showing, before a sudden exit.
    pub fn wipe() {
        if io::stderr().is_terminal() {
            let _ = io::stderr().write_all(b"\r\x1b[2K");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
