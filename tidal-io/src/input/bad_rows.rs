//! The rows that cannot be read: a few to show if they refuse the file, or why they were left out.

use anyhow::{Result, bail};

use crate::terminal::{counted, note};

const ROWS_SHOWN: usize = 5;
const CAUSES_SHOWN: usize = 10;
/// A file that will be refused anyway is not read past this many.
const ENOUGH_TO_REFUSE: u64 = 1000;

#[derive(Default)]
pub struct BadRows {
    are_skipped: bool,
    pub count: u64,
    first: Vec<String>,
    causes: Vec<Cause>,
}

struct Cause {
    /// The reason, without the numbers that differ from row to row.
    gist: String,
    rows: u64,
    first: String,
}

impl BadRows {
    pub fn new(are_skipped: bool) -> Self {
        Self { are_skipped, ..Self::default() }
    }

    /// Says whether to go on reading.
    pub fn add(&mut self, error: &anyhow::Error) -> bool {
        self.count += 1;
        if self.first.len() < ROWS_SHOWN {
            self.first.push(format!("\n  {error:#}"));
        }
        let gist = error.root_cause().to_string().replace(|c: char| c.is_ascii_digit(), "");
        match self.causes.iter().position(|cause| cause.gist == gist) {
            Some(at) => self.causes[at].rows += 1,
            None if self.causes.len() == CAUSES_SHOWN => {}
            None => self.causes.push(Cause { gist, rows: 1, first: format!("{error:#}") }),
        }
        self.wants_more()
    }

    pub fn wants_more(&self) -> bool {
        self.are_skipped || self.count < ENOUGH_TO_REFUSE
    }

    /// Refuses the input, which had `rows`, unless its bad rows may be left out and it has others.
    pub fn refuse_any(&self, rows: u64) -> Result<()> {
        if self.count == 0 || (self.are_skipped && self.count < rows) {
            return Ok(());
        }
        let at_least = if self.wants_more() { "" } else { "at least " };
        let more = if self.count > ROWS_SHOWN as u64 { "\n  and more" } else { "" };
        let advice = if self.count < rows { "\n--skip-bad takes the other rows" } else { "" };
        bail!(
            "{at_least}{} cannot be read{}{more}{advice}",
            counted(self.count, "row"),
            self.first.concat()
        )
    }

    pub fn report(&self) {
        if self.count > 0 {
            note(format!("note: left out {} that cannot be read", counted(self.count, "row")));
        }
        for Cause { rows, first, .. } in &self.causes {
            note(format!("  {} like {first}", counted(*rows, "row")));
        }
        if let others @ 1.. = self.count - self.causes.iter().map(|cause| cause.rows).sum::<u64>() {
            note(format!("  {} for other reasons", counted(others, "row")));
        }
    }
}
