//! Importing into a database.
//!
//! ```text
//! compare    finds the rows that are known; with `replace`, this waits for the delete
//! begin      records what the import has set out to do, in case it is cut short
//! delete     with `replace`
//! write      each file's rows (writer.rs)
//! end        records that nothing is owed, and checkpoints
//! ```

use tidal::{Batch, Db};

use super::compare::{Comparison, Verdicts};
use super::entries::{Entries, Entry, Stage};
use super::explain::{Explainer, Presence};
use super::flags::Flags;
use super::history::RowHasher;
use super::past::{Mode, Past};
use super::provenance;
use super::replace::{self, Removal};
use super::review::Review;
use super::signals::StoredSignals;
use super::stored::Region;
use super::tally::ImportReport;
use super::writer::Writer;
use crate::mapping::EventFile;
use crate::options::ImportOptions;
use crate::report::{Done, Observer, Result};

pub(super) struct LocalImport<'a> {
    pub(super) db: &'a Db,
    pub(super) files: &'a [EventFile<'a>],
    pub(super) options: &'a ImportOptions,
    pub(super) observer: &'a dyn Observer,
}

impl LocalImport<'_> {
    /// Writes files whose review is current.
    pub(super) fn write(&self, mut review: Review, comparison: Comparison) -> Result<ImportReport> {
        let new_signals = review.contents.new_signals(&self.db.schema()?)?;
        let nothing_added = |error: crate::Error| error.after(Done::Part { at_least: 0 });
        let mut removal = Removal::default();
        let verdicts = if self.options.replace && replace::region_of(&review)?.is_some() {
            self.db.extend_schema(&new_signals)?;
            self.begin(&mut review, Some(Stage::Deleting))?;
            removal = self.delete(&mut review).map_err(nothing_added)?;
            review.compare(self.db, self.files, comparison, self.observer).map_err(nothing_added)?
        } else {
            let verdicts = review.compare(self.db, self.files, comparison, self.observer)?;
            self.db.extend_schema(&new_signals)?;
            self.begin(&mut review, self.options.only_new.then_some(Stage::AddingNew))?;
            verdicts
        };

        let mut report = self.write_files(&mut review, verdicts)?;
        report.removed = removal.events;
        report.notes.extend(removal.notes);
        self.end(&review, &mut report).map_err(|error| error.after(Done::All))?;
        Ok(report)
    }

    /// Records all that a later import needs to know, if this one is stopped before it reaches a file.
    fn begin(&self, review: &mut Review, stage: Option<Stage>) -> Result<()> {
        self.observer.writing_started();
        let flags = Flags::of(self.options);
        let mut batch = Batch::new();
        // A signal that an unfinished replacement has emptied has not been dropped.
        let is_replacing = |past: &Past| past.mode == Mode::Replace;
        let has_deleted = review
            .records
            .iter()
            .any(|record| is_replacing(&record.past) && record.entries.unfinished.is_some());
        if has_deleted {
            review.signals.keep_births(self.db, review.contents.signals())?;
        } else {
            review.signals.start_afresh(&mut batch, review.contents.signals());
        }
        review.signals.record_added(&mut batch, 0);
        if stage != Some(Stage::Deleting) {
            self.record_provenance(&mut batch, review)?;
        }
        for record in &mut review.records {
            if self.options.again {
                let consumed = RowHasher::default().consumed();
                let nothing_yet =
                    Entry { consumed, is_owed: true, flags: Some(flags), ..Entry::default() };
                record.entries.record_next(&mut batch, &nothing_yet);
            }
            if let Some(stage) = stage
                && (stage == Stage::Deleting || !record.past.is_resumed)
            {
                record.entries.record_stage(&mut batch, stage, flags);
            }
        }
        self.db.commit(batch)?;
        Ok(())
    }

    fn record_provenance(&self, batch: &mut Batch, review: &Review) -> Result<()> {
        let zone = self.options.key.time_zone.as_ref();
        provenance::record(self.db, batch, &review.contents.time_forms(), zone)
    }

    fn delete(&self, review: &mut Review) -> Result<Removal> {
        let Some(span) = review.contents.span() else { return Ok(Removal::default()) };
        let region = Region { signals: review.contents.signals().collect(), span };
        // The record that a delete may have been done must not be lost if the delete is not.
        self.db.flush()?;
        let mut removal = replace::delete(self.db, &region)?;
        // This is said at once, since the rest may yet fail.
        self.observer.note(&removal.summary(&region));
        removal.note_strays(review, self.files, span);

        let mut batch = Batch::new();
        review.signals = StoredSignals::read(self.db)?;
        review.signals.keep_births(self.db, review.contents.signals())?;
        review.signals.record_added(&mut batch, 0);
        self.record_provenance(&mut batch, review)?;
        for record in &mut review.records {
            record.entries.record_stage(&mut batch, Stage::Replacing, Flags::of(self.options));
            record.past = Past::after(0, Mode::Replace);
        }
        self.db.commit(batch)?;
        Ok(removal)
    }

    fn write_files(&self, review: &mut Review, verdicts: Verdicts) -> Result<ImportReport> {
        let mut explainer = Explainer::new(self.observer);
        let mut writer = Writer::new(self.db, self.options, self.observer, verdicts);
        for (index, file) in self.files.iter().enumerate() {
            if let Err(error) = self.write_file(index, file, review, &mut writer, &mut explainer) {
                return Err(error.after(Done::Part { at_least: writer.events() }));
            }
        }
        explainer.finish();
        Ok(writer.into_report())
    }

    fn write_file(
        &self,
        index: usize,
        file: &EventFile<'_>,
        review: &mut Review,
        writer: &mut Writer<'_>,
        explainer: &mut Explainer<'_>,
    ) -> Result<()> {
        let presence = if review.audits(index) {
            Presence::Missing(writer.unstored_rows(index))
        } else if review.signals.are_intact() {
            Presence::Missing(0)
        } else {
            Presence::Unchecked
        };
        let record = &mut review.records[index];
        let findings = &mut review.contents.findings[index];
        if record.past.is_resumed && record.past.mode != Mode::asked_for(self.options) {
            explainer.explain_resuming(file, &record.past);
        }
        // An earlier file of this import may have been this one, or the start of it.
        if !record.entries.are_current(self.db)? {
            if record.past.mode == Mode::Plain {
                record.read_again(self.db, file, &review.signals, self.options)?;
                if record.past.settled == file.rows() {
                    *findings = Default::default();
                }
            } else {
                record.entries = Entries::read(self.db, &record.keys.own.digits)?;
            }
        }
        explainer.explain(file, &record.past, findings, presence);
        if findings.has_work(file, &record.past) {
            writer.write_file(index, file, record, findings, &review.signals)?;
        }
        Ok(())
    }

    /// Makes the rows durable, and notes the tiers that some are too old for.
    fn end(&self, review: &Review, report: &mut ImportReport) -> Result<()> {
        let mut batch = Batch::new();
        for record in &review.records {
            record.entries.record_end(&mut batch);
        }
        self.db.commit(batch)?;
        self.db.checkpoint()?;
        let Some(span) = &report.span else { return Ok(()) };
        for stats in self.db.stats()?.tiers {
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
}
