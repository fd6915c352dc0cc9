//! Writing files' rows to a database.
//!
//! Each batch carries, in cursors, the fingerprint of all the rows up to its end. They commit with its
//! events, so after any crash the database knows exactly which rows it has.

use tidal::{Db, Written};

use super::check::Findings;
use super::compare::{Verdict, Verdicts};
use super::entries::Entry;
use super::flags::Flags;
use super::history::RowHasher;
use super::past::{Mode, Past, Treatment};
use super::review::Record;
use super::signals::StoredSignals;
use super::span::Span;
use super::tally::{ImportReport, Tally};
use crate::formats::{Flow, Row};
use crate::load::batches::Batches;
use crate::mapping::{EventFile, EventRow};
use crate::options::ImportOptions;
use crate::report::{Observer, Result, Step};

pub(super) struct Writer<'a> {
    db: &'a Db,
    observer: &'a dyn Observer,
    flags: Flags,
    sieve: Sieve,
    /// The events that have been put in batches.
    added: u64,
    written: Written,
}

/// Chooses the rows to write, and counts the others by why they are not.
struct Sieve {
    verdicts: Verdicts,
    tally: Tally,
}

/// One file, as the sieve needs it.
struct Source<'a> {
    index: usize,
    file: &'a EventFile<'a>,
    past: &'a Past,
    signals: &'a StoredSignals,
    /// The first rows whose faults and failures of the filter an earlier import has reported.
    reported: u64,
}

#[expect(clippy::large_enum_variant, reason = "a box would cost an allocation for each row")]
enum Sifted<'a> {
    Write(EventRow<'a>),
    LeaveOut,
    Bad,
}

impl<'a> Writer<'a> {
    pub(super) fn new(
        db: &'a Db,
        options: &ImportOptions,
        observer: &'a dyn Observer,
        verdicts: Verdicts,
    ) -> Self {
        let sieve = Sieve { verdicts, tally: Tally::new(options.read.skip_bad) };
        Self {
            db,
            observer,
            flags: Flags::of(options),
            sieve,
            added: 0,
            written: Written::default(),
        }
    }

    /// How many the database has taken.
    pub(super) fn events(&self) -> u64 {
        self.written.new as u64
    }

    pub(super) fn unstored_rows(&self, file: usize) -> u64 {
        self.sieve.verdicts.unstored[file]
    }

    pub(super) fn into_report(self) -> ImportReport {
        let report = self.sieve.tally.into_report(self.written.duplicates as u64);
        debug_assert_eq!(report.events, self.written.new as u64);
        report
    }

    pub(super) fn write_file(
        &mut self,
        index: usize,
        file: &EventFile<'_>,
        record: &Record,
        findings: &Findings,
        signals: &StoredSignals,
    ) -> Result<()> {
        let past = &record.past;
        let reported = if findings.revived_rows > 0 { 0 } else { past.reported() };
        let source = Source { index, file, past, signals, reported };
        let is_owed = past.mode == Mode::Again || past.is_owed;
        let mut entry = Entry {
            flags: Some(self.flags),
            births: signals.births(),
            replaces: past.mode == Mode::Replace,
            ..Entry::default()
        };
        // A file that is compared every day, and never has anything new, must not gain an entry each time.
        let is_recorded = past.consumed == file.rows() && !is_owed && !entry.replaces;
        let mut hasher = RowHasher::default();
        let mut number = 0;
        Batches::write(self.db, self.observer, &mut self.written, |batches| {
            file.read(Some(Step::Importing), |row| {
                number += 1;
                if number <= past.settled {
                    hasher.add_row(file, row, false);
                    return Ok(Flow::Continue);
                }
                let sifted = self.sieve.sift(&source, number, row)?;
                hasher.add_row(file, row, matches!(sifted, Sifted::Bad));
                if let Sifted::Write(mapped) = sifted {
                    entry.span = Some(Span::at(mapped.moment.time).and(entry.span));
                    self.added += 1;
                    batches.open_batch().push(mapped.event);
                    batches.count_row(mapped.bytes);
                } else if number > past.consumed {
                    batches.count_row(0);
                }
                let is_last = number == file.rows();
                if (batches.is_full() || is_last) && (entry.span.is_some() || !is_recorded) {
                    entry.consumed = hasher.consumed();
                    entry.is_owed = is_owed && !is_last;
                    record.entries.record_next(batches.open_batch(), &entry);
                    signals.record_added(batches.open_batch(), self.added);
                    batches.send()?;
                }
                Ok(Flow::Continue)
            })
        })
    }
}

impl Sieve {
    #[inline]
    fn sift<'r>(&mut self, source: &Source<'r>, number: u64, row: &Row<'r>) -> Result<Sifted<'r>> {
        let Source { index, file, past, signals, reported } = *source;
        if !file.sheet().passes(row) {
            if number > reported {
                self.tally.filter_out();
            }
            return Ok(Sifted::LeaveOut);
        }
        let mapped = match file.event(row) {
            Ok(mapped) => mapped,
            Err(error) => {
                if number > reported {
                    self.tally.leave_out(error)?;
                }
                return Ok(Sifted::Bad);
            }
        };
        let treatment = past.treatment(number, &mapped, signals);
        if let Treatment::Taken(_) = treatment {
            return Ok(Sifted::LeaveOut);
        }
        match self.verdicts.of_row(index, number)? {
            Some(verdict @ (Verdict::RepeatsId | Verdict::ReusesId)) => {
                self.tally.add(file, &mapped);
                self.tally.known.leave_out(verdict, file, row.place);
                return Ok(Sifted::LeaveOut);
            }
            Some(verdict) if treatment == Treatment::Add => {
                self.tally.known.count_twice(verdict, file, row.place);
            }
            Some(verdict) => {
                self.tally.known.leave_out(verdict, file, row.place);
                return Ok(Sifted::LeaveOut);
            }
            None => {}
        }
        self.tally.add(file, &mapped);
        Ok(Sifted::Write(mapped))
    }
}
