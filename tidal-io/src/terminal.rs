//! What the file reader shows on standard error.

use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressState, ProgressStyle};

/// It goes away when it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn rows(task: &str, rows: u64) -> Self {
        Self::new(task, Some(rows), "{msg} {wide_bar} {percent:>3}%  {rate} rows/s  {eta} left")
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

    /// Moves the bar for one row in many, since that reads the clock.
    #[inline]
    pub fn now_and_then(&self, row: u64, done: impl FnOnce() -> u64) {
        if row.is_multiple_of(1024) {
            self.set(done());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

/// Writes to standard error. If that is closed, there is nobody to tell.
pub fn note(text: impl AsRef<str>) {
    for line in text.as_ref().split('\n') {
        let _ = writeln!(io::stderr(), "{}", for_terminal(line));
    }
}

/// Spells out the characters that would move the cursor or reorder a line.
pub(super) fn for_terminal(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
    }
    safe
}

/// `1 event`, `17,434 events`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(count), if count == 1 { "" } else { "s" })
}
