//! Counting an import's rows as they are written, for its report.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use tidal::Timestamp;

use super::known::KnownRows;
use crate::mapping::{BadRows, EventFile, EventRow, doubtful_times_note};
use crate::report::{Error, Message, Result, Setting, counted, message};

/// What an [`Import`](crate::Import) did. Rows that an earlier import took are in none of its counts.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct ImportReport {
    /// How many events were added to a database, or sent to a cluster.
    pub events: u64,
    /// How many rows were left out because their id had been seen. Of a cluster, only the followers
    /// learn that, and then it is 0.
    pub duplicates: u64,
    /// How many rows were left out because they cannot be read.
    pub skipped: u64,
    /// How many rows were left out because they do not pass the filter.
    pub filtered: u64,
    /// How many rows were left out because a stored event, or a row of an earlier file, equals them.
    pub not_new: u64,
    /// How many stored events were deleted, to be replaced.
    pub removed: u64,
    /// The times of the oldest and the newest row.
    pub span: Option<RangeInclusive<Timestamp>>,
    /// The signals, with the most rows first.
    pub signals: Vec<SignalRows>,
    /// What was left out, filled in or renamed.
    pub notes: Vec<Message>,
}

/// How many of an import's rows were of one signal.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct SignalRows {
    /// The signal's name.
    pub name: String,
    /// Its rows, duplicates included.
    pub rows: u64,
}

pub(super) struct Tally {
    signals: BTreeMap<String, SignalTally>,
    rows: u64,
    oldest: Timestamp,
    newest: Timestamp,
    filtered: u64,
    pub(super) known: KnownRows,
    lacking_weight: u64,
    /// The column of weights, as SQL names it, in the first file that has an empty one.
    weight_column: Option<String>,
    doubtful_times: u64,
    skips_bad: bool,
    bad_rows: BadRows,
}

struct SignalTally {
    rows: u64,
    first_spelling: String,
    /// A spelling that differs from the first in more than case.
    other_spelling: Option<String>,
}

impl Tally {
    pub(super) fn new(skips_bad: bool) -> Self {
        Self {
            signals: BTreeMap::new(),
            rows: 0,
            oldest: Timestamp::MAX,
            newest: Timestamp::MIN,
            filtered: 0,
            known: KnownRows::default(),
            lacking_weight: 0,
            weight_column: None,
            doubtful_times: 0,
            skips_bad,
            bad_rows: BadRows::new(skips_bad),
        }
    }

    #[inline]
    pub(super) fn add(&mut self, file: &EventFile<'_>, row: &EventRow<'_>) {
        let spelling = row.signal_spelling;
        if let Some(signal) = self.signals.get_mut(&*row.signal) {
            signal.rows += 1;
            if signal.other_spelling.is_none()
                && !signal.first_spelling.eq_ignore_ascii_case(spelling)
            {
                signal.other_spelling = Some(spelling.to_owned());
            }
        } else {
            let first_spelling = spelling.to_owned();
            let signal = SignalTally { rows: 1, first_spelling, other_spelling: None };
            self.signals.insert(row.signal.to_string(), signal);
        }
        self.rows += 1;
        self.oldest = self.oldest.min(row.moment.time);
        self.newest = self.newest.max(row.moment.time);
        self.lacking_weight += u64::from(row.lacks_weight);
        if row.lacks_weight && self.weight_column.is_none() {
            self.weight_column = file.weight_as_sql();
        }
        self.doubtful_times += u64::from(row.moment.is_doubtful);
    }

    pub(super) fn filter_out(&mut self) {
        self.filtered += 1;
    }

    /// Unless bad rows are skipped, one at this stage means that the file has changed since its check.
    pub(super) fn leave_out(&mut self, error: Error) -> Result<()> {
        if !self.skips_bad {
            return Err(error);
        }
        self.bad_rows.add(error);
        Ok(())
    }

    /// `refused` is how many of the rows that were written the database left out, by their ids.
    pub(super) fn into_report(self, refused: u64) -> ImportReport {
        let duplicates = refused + self.known.duplicates();
        let notes = self.notes(duplicates);
        let mut signals = Vec::new();
        for (name, signal) in self.signals {
            signals.push(SignalRows { name, rows: signal.rows });
        }
        signals.sort_by_key(|signal| Reverse(signal.rows));
        ImportReport {
            events: self.rows - duplicates,
            duplicates,
            skipped: self.bad_rows.count(),
            filtered: self.filtered,
            not_new: self.known.not_new(),
            removed: 0,
            span: (self.rows > 0).then_some(self.oldest..=self.newest),
            signals,
            notes,
        }
    }

    fn notes(&self, duplicates: u64) -> Vec<Message> {
        let mut notes = Vec::from_iter(self.bad_rows.note());
        if self.filtered > 0 {
            let rows = counted(self.filtered, "row");
            notes.push(message!(Setting::Filter(None), " left out ", rows));
        }
        if duplicates > 0 {
            let rows = counted(duplicates, "row");
            notes.push(format!("left out {rows} whose id had been seen before").into());
        }
        notes.extend(self.known.notes());
        if let Some(column) = &self.weight_column {
            notes.push(message!(
                counted(self.lacking_weight, "row"),
                " had no weight, and got 1; ",
                Setting::Filter(Some(format!("{column} IS NOT NULL"))),
                " leaves such rows out",
            ));
        }
        if self.doubtful_times > 0 {
            notes.push(doubtful_times_note(self.doubtful_times).into());
        }
        for (name, signal) in &self.signals {
            let first = &signal.first_spelling;
            if let Some(other) = &signal.other_spelling {
                notes.push(format!("{first:?} and {other:?} both became the signal {name}").into());
            } else if !first.is_ascii() || (name.ends_with('_') && !first.ends_with('_')) {
                notes.push(format!("{first:?} became the signal {name}").into());
            }
        }
        notes
    }
}
