//! The rows that cannot be read: a few to show if they refuse the file, or why they were left out.
//!
//! It keeps a bounded number of errors, however many rows are bad.

use crate::formats::Flow;
use crate::report::{Error, Message, Result, Setting, counted, message};

const ROWS_SHOWN: usize = 5;
const CAUSES_SHOWN: usize = 10;
/// A file that will be refused anyway is not read past this many.
const ENOUGH_TO_REFUSE: u64 = 1000;

pub(crate) struct BadRows {
    are_skipped: bool,
    count: u64,
    first: Vec<Error>,
    causes: Vec<Cause>,
}

/// Rows that are bad for the same reason.
struct Cause {
    /// The reason, without the numbers that differ from row to row.
    gist: String,
    rows: u64,
    example: Message,
}

impl BadRows {
    pub(crate) fn new(are_skipped: bool) -> Self {
        Self { are_skipped, count: 0, first: Vec::new(), causes: Vec::new() }
    }

    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    /// Counts a row, and says whether to go on reading.
    pub(crate) fn add(&mut self, error: Error) -> Flow {
        self.count += 1;
        let gist = error.bare_cause().to_string().replace(|c: char| c.is_ascii_digit(), "");
        if let Some(cause) = self.causes.iter_mut().find(|cause| cause.gist == gist) {
            cause.rows += 1;
        } else if self.causes.len() < CAUSES_SHOWN {
            self.causes.push(Cause { gist, rows: 1, example: error.message() });
        }
        if self.first.len() < ROWS_SHOWN {
            self.first.push(error);
        }
        Flow::continue_if(!self.are_enough_to_refuse())
    }

    pub(crate) fn are_enough_to_refuse(&self) -> bool {
        !self.are_skipped && self.count >= ENOUGH_TO_REFUSE
    }

    /// Refuses the input, which had `rows`, unless its bad rows may be left out and it has others.
    pub(crate) fn refuse_any(self, rows: u64) -> Result<Self> {
        let has_good_rows = self.count < rows;
        if self.count == 0 || (self.are_skipped && has_good_rows) {
            return Ok(self);
        }
        let at_least = if self.are_enough_to_refuse() { "at least " } else { "" };
        let mut refusal = message!(at_least, counted(self.count, "row"), " cannot be read");
        for error in &self.first {
            refusal.push(message!("\n  ", error.message()));
        }
        if self.count > ROWS_SHOWN as u64 {
            refusal.push("\n  and more");
        }
        if has_good_rows {
            refusal.push(message!("\n", Setting::SkipBad, " takes the other rows"));
        }
        Err(Error::of_bad_rows(refusal, self.first))
    }

    /// A note of what was left out, with a line for each cause.
    pub(crate) fn note(&self) -> Option<Message> {
        if self.count == 0 {
            return None;
        }
        let mut note = message!("left out ", counted(self.count, "row"), " that cannot be read");
        let mut others = self.count;
        for cause in &self.causes {
            note.push(message!(
                "\n  ",
                counted(cause.rows, "row"),
                " like ",
                cause.example.clone()
            ));
            others -= cause.rows;
        }
        if others > 0 {
            note.push(format!("\n  {} for other reasons", counted(others, "row")));
        }
        Some(note)
    }
}
