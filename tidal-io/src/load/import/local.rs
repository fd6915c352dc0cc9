//! Importing into a database.
//!
//! Each batch carries, in cursors, the fingerprint of all the rows up to its end. They commit with its
//! events, so after any crash the database knows exactly which rows it has.

use tidal::{Batch, Db, Written};

use super::history::{Fingerprint, PastImport, RowHasher, Start, key_of};
use super::tally::{ImportReport, Tally};
use crate::formats::Flow;
use crate::load::batches::Batches;
use crate::mapping::EventFile;
use crate::options::ImportOptions;
use crate::report::{Done, Observer, Result, Step};

/// How many of a file's first rows a database has had.
pub(super) fn rows_imported(db: &Db, file: &EventFile<'_>) -> Result<u64> {
    let history = Cursors::read(db, file)?;
    Ok(Start::find(&history.imports, file)?.rows)
}

/// Writes files that have been checked, and whose signals the database has.
pub(super) fn write(
    db: &Db,
    files: &[EventFile<'_>],
    options: &ImportOptions,
    observer: &dyn Observer,
) -> Result<ImportReport> {
    if options.again {
        mark_as_owed(db, files)?;
    }
    observer.writing_started();
    let mut writer = Writer {
        db,
        observer,
        is_again: options.again,
        tally: Tally::new(options.read.skip_bad),
        written: Written::default(),
    };
    for file in files {
        if let Err(error) = writer.write_file(file) {
            return Err(error.after(Done::Part { at_least: writer.written.new as u64 }));
        }
    }
    let mut report = writer.tally.into_report(writer.written.duplicates as u64);
    debug_assert_eq!(report.events, writer.written.new as u64);
    finish(db, &mut report).map_err(|error| error.after(Done::All))?;
    Ok(report)
}

/// If a repeated import is stopped, the files that it has not reached must not be taken as done.
fn mark_as_owed(db: &Db, files: &[EventFile<'_>]) -> Result<()> {
    let nothing_yet = PastImport { consumed: RowHasher::default().consumed(), is_owed: true };
    let mut batch = Batch::new();
    for file in files {
        Cursors::read(db, file)?.record_new(&mut batch, nothing_yet);
    }
    db.commit(batch)?;
    Ok(())
}

/// Makes the rows durable, and notes the tiers that some are too old for.
fn finish(db: &Db, report: &mut ImportReport) -> Result<()> {
    db.checkpoint()?;
    let Some(span) = &report.span else { return Ok(()) };
    for stats in db.stats()?.tiers {
        if let Some(cutoff) = stats.cutoff
            && *span.start() < cutoff
        {
            let tier = stats.tier;
            let note = format!(
                "the {tier} tier keeps nothing before {cutoff}; older rows still count in totals"
            );
            report.notes.push(note.into());
        }
    }
    Ok(())
}

struct Writer<'a> {
    db: &'a Db,
    observer: &'a dyn Observer,
    is_again: bool,
    tally: Tally,
    written: Written,
}

impl Writer<'_> {
    fn write_file(&mut self, file: &EventFile<'_>) -> Result<()> {
        // This is read again after the check, since an earlier file of the import may have been this one.
        let history = Cursors::read(self.db, file)?;
        let start =
            if self.is_again { Start::default() } else { Start::find(&history.imports, file)? };
        start.explain(file, self.observer);
        if start.rows == file.rows() {
            return Ok(());
        }
        let is_owed = self.is_again || start.owed.is_some();
        let mut hasher = RowHasher::default();
        let mut rows = 0;
        Batches::write(self.db, self.observer, &mut self.written, |batches| {
            file.read(Some(Step::Importing), |row| {
                rows += 1;
                if rows <= start.rows {
                    hasher.add_row(file, row, false);
                    return Ok(Flow::Continue);
                }
                let mapped = file.event(row);
                hasher.add_row(file, row, mapped.is_err());
                match mapped {
                    Ok(mapped) => {
                        self.tally.add(&mapped);
                        batches.open_batch().push(mapped.event);
                        batches.count_row(mapped.bytes);
                    }
                    Err(error) => {
                        self.tally.leave_out(error)?;
                        batches.count_row(0);
                    }
                }
                let is_last = rows == file.rows();
                if batches.is_full() || is_last {
                    let so_far =
                        PastImport { consumed: hasher.consumed(), is_owed: is_owed && !is_last };
                    history.record_new(batches.open_batch(), so_far);
                    batches.send()?;
                }
                Ok(Flow::Continue)
            })
        })
    }
}

/// The imports of files with one key, as a database's cursors hold them.
struct Cursors {
    key: String,
    /// Oldest first.
    imports: Vec<PastImport>,
}

impl Cursors {
    fn read(db: &Db, file: &EventFile<'_>) -> Result<Self> {
        let mut cursors = Self { key: key_of(file)?, imports: Vec::new() };
        while let Some(length) = db.cursor(&cursors.next_name("length"))?
            && let Some(hash) = db.cursor(&cursors.next_name("hash"))?
        {
            let is_owed = db.cursor(&cursors.next_name("owed"))? == Some(1);
            cursors.imports.push(PastImport { consumed: Fingerprint { length, hash }, is_owed });
        }
        Ok(cursors)
    }

    /// Makes a batch say how far the import after the known ones has got.
    fn record_new(&self, batch: &mut Batch, import: PastImport) {
        batch.set_cursor(self.next_name("length"), import.consumed.length);
        batch.set_cursor(self.next_name("hash"), import.consumed.hash);
        batch.set_cursor(self.next_name("owed"), import.is_owed.into());
    }

    /// The name of a cursor of the import after the known ones.
    fn next_name(&self, part: &str) -> String {
        format!("tidal.import/{}/{}/{part}", self.key, self.imports.len())
    }
}
