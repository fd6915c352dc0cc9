//! Counting the rows that are the same as a stored event or an earlier row, and saying so.

use super::compare::Verdict;
use crate::mapping::EventFile;
use crate::report::{Message, Place, Setting, counted, message};

#[derive(Default)]
pub(super) struct KnownRows {
    repeated_ids: Rows,
    reused_ids: Rows,
    left_as_stored: Rows,
    left_as_in_earlier_file: Rows,
    twice_as_stored: Rows,
    twice_as_in_earlier_file: Rows,
}

#[derive(Default)]
struct Rows {
    count: u64,
    /// Where the first is.
    first: Option<String>,
}

impl Rows {
    fn add(&mut self, file: &EventFile<'_>, place: Place) {
        self.count += 1;
        self.first.get_or_insert_with(|| format!("{}: {place}", file.name()));
    }

    /// Such as `2 rows (the first is a.csv: line 4) equal`, where `verb` is `equal`.
    fn with_verb(&self, verb: &str) -> Option<String> {
        let first = self.first.as_ref()?;
        Some(match self.count {
            1 => format!("1 row ({first}) {verb}s"),
            many => format!("{} (the first is {first}) {verb}", counted(many, "row")),
        })
    }
}

impl KnownRows {
    pub(super) fn leave_out(&mut self, verdict: Verdict, file: &EventFile<'_>, place: Place) {
        let rows = match verdict {
            Verdict::RepeatsId => &mut self.repeated_ids,
            Verdict::ReusesId => &mut self.reused_ids,
            Verdict::EqualsStored => &mut self.left_as_stored,
            Verdict::EqualsEarlierFile => &mut self.left_as_in_earlier_file,
        };
        rows.add(file, place);
    }

    /// Counts a row that is written although another equals it.
    pub(super) fn count_twice(&mut self, verdict: Verdict, file: &EventFile<'_>, place: Place) {
        if verdict == Verdict::EqualsStored {
            self.twice_as_stored.add(file, place);
        } else {
            debug_assert_eq!(verdict, Verdict::EqualsEarlierFile);
            self.twice_as_in_earlier_file.add(file, place);
        }
    }

    /// The rows that were left out for their ids.
    pub(super) fn duplicates(&self) -> u64 {
        self.repeated_ids.count + self.reused_ids.count
    }

    /// The rows that were left out for their content.
    pub(super) fn not_new(&self) -> u64 {
        self.left_as_stored.count + self.left_as_in_earlier_file.count
    }

    pub(super) fn notes(&self) -> Vec<Message> {
        let mut notes = Vec::new();
        if let Some(rows) = self.reused_ids.with_verb("differ") {
            notes.push(message!(
                rows,
                " from an earlier event with the same id, and only that one counts; if the column \
                 is not an id, import with ",
                Setting::NoId,
                " and ",
                Setting::Replace,
            ));
        }
        for (rows, what) in [
            (&self.left_as_stored, "that the database already has"),
            (&self.left_as_in_earlier_file, "that an earlier file has too"),
        ] {
            if rows.count > 0 {
                notes.push(format!("left out {} {what}", counted(rows.count, "row")).into());
            }
        }
        for (rows, what) in [
            (&self.twice_as_stored, " a stored event"),
            (&self.twice_as_in_earlier_file, " a row of an earlier file"),
        ] {
            if let Some(rows) = rows.with_verb("equal") {
                notes.push(message!(
                    rows,
                    what,
                    ", and both now count; ",
                    Setting::OnlyNew,
                    " leaves such rows out, and if the files are the whole truth for their signals \
                     and times, importing them again with ",
                    Setting::Replace,
                    " puts this right",
                ));
            }
        }
        notes
    }
}
