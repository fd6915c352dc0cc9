//! An import's files as a database sees them: their pasts, their checked rows, and which of those are known.

use tidal::Db;

use super::check::{Contents, Findings, check_files};
use super::compare::{Comparison, Part, Sources, Verdicts};
use super::entries::Entries;
use super::history::Keys;
use super::overlap::{Claim, Overlap};
use super::past::{Likeness, Mode, Past, Treatment};
use super::signals::StoredSignals;
use super::span::Span;
use crate::formats::Flow;
use crate::mapping::EventFile;
use crate::options::ImportOptions;
use crate::report::{Observer, Result, Step};

/// What a database has recorded of one file.
pub(super) struct Record {
    pub(super) keys: Keys,
    pub(super) entries: Entries,
    pub(super) past: Past,
}

pub(super) struct Review {
    pub(super) signals: StoredSignals,
    /// One for each file.
    pub(super) records: Vec<Record>,
    pub(super) contents: Contents,
}

impl Record {
    pub(super) fn read_again(
        &mut self,
        db: &Db,
        file: &EventFile<'_>,
        signals: &StoredSignals,
        options: &ImportOptions,
    ) -> Result<()> {
        self.entries = Entries::read(db, &self.keys.own.digits)?;
        self.past = Past::read(db, file, &self.keys, &self.entries, signals, options)?;
        Ok(())
    }
}

impl Review {
    /// Checks the rows. The comparison has been given those with ids, and is for [`Review::compare`].
    pub(super) fn take(
        db: Option<&Db>,
        files: &mut [EventFile<'_>],
        options: &ImportOptions,
    ) -> Result<(Self, Comparison)> {
        let mut signals = StoredSignals::default();
        if let Some(db) = db {
            EventFile::follow_stored_types(files, db)?;
            signals = StoredSignals::read(db)?;
        }
        let mut records = Vec::new();
        for file in &*files {
            let keys = Keys::of(file, options)?;
            let entries = Entries::none(&keys.own.digits);
            let mut record =
                Record { keys, entries, past: Past::after(0, Mode::asked_for(options)) };
            if let Some(db) = db {
                record.read_again(db, file, &signals, options)?;
            }
            records.push(record);
        }
        let mut comparison = Comparison::new(files, signals.events() > 0);
        let pasts = Vec::from_iter(records.iter().map(|record| &record.past));
        let skips_bad = options.read.skip_bad;
        let contents = check_files(files, &pasts, &signals, skips_bad, Some(&mut comparison))?;
        Ok((Self { signals, records, contents }, comparison))
    }

    /// Takes in what has been written since the review, and says whether the review still holds.
    pub(super) fn catch_up(&mut self, db: &Db) -> Result<bool> {
        let now = StoredSignals::read(db)?;
        let has_settled_rows = self.records.iter().any(|record| record.past.settled > 0);
        let mut holds = now.agrees_with(&self.signals) && (now.are_intact() || !has_settled_rows);
        for record in &self.records {
            holds = holds && record.entries.are_current(db)?;
        }
        self.signals = now;
        Ok(holds)
    }

    /// Whether a file's rows are looked for among the stored events, to tell a user who has imported
    /// nothing but old files whether those rows are still there.
    pub(super) fn audits(&self, file: usize) -> bool {
        let findings = &self.contents.findings[file];
        self.records[file].past.mode == Mode::Plain
            && self.contents.signals().next().is_none()
            && matches!(findings.likeness, Some(Likeness::Same | Likeness::Unknown))
    }

    /// Finds the rows that are the same as a stored event, or as an earlier row.
    pub(super) fn compare(
        &self,
        db: &Db,
        files: &[EventFile<'_>],
        mut comparison: Comparison,
        observer: &dyn Observer,
    ) -> Result<Verdicts> {
        let mut claims = Vec::new();
        let mut signals = Vec::new();
        for (file, findings) in self.contents.findings.iter().enumerate() {
            claims.extend(self.claims(file, findings));
            signals.extend(findings.signals.keys().map(String::as_str));
        }
        signals.sort_unstable();
        signals.dedup();
        signals.retain(|signal| self.signals.has_events(signal));

        let mut overlap = Overlap::find(db, &self.signals, files.len(), claims)?;
        for (index, file) in files.iter().enumerate() {
            overlap.is_contested[index] |= self.audits(index);
            self.add_rows(index, file, overlap.is_contested[index], &mut comparison)?;
        }
        let sources = Sources { db, signals, all_events: self.signals.events(), observer };
        comparison.finish(&sources, &overlap)
    }

    fn claims<'a>(&self, file: usize, findings: &'a Findings) -> Vec<Claim<'a>> {
        let with_taken = match self.records[file].past.mode {
            Mode::Again => return Vec::new(),
            Mode::Plain => self.audits(file),
            Mode::OnlyNew | Mode::Replace => self.contents.signals().next().is_some(),
        };
        let mut claims = Vec::new();
        for (signal, found) in &findings.signals {
            let taken = found.taken.filter(|_| with_taken);
            if let Some(span) = Span::around(found.open.into_iter().chain(taken)) {
                claims.push(Claim { file, signal, span });
            }
        }
        claims
    }

    /// Gives the comparison those of a file's rows that it needs, and was not given by the check.
    fn add_rows(
        &self,
        index: usize,
        file: &EventFile<'_>,
        is_contested: bool,
        comparison: &mut Comparison,
    ) -> Result<()> {
        let past = &self.records[index].past;
        let findings = &self.contents.findings[index];
        let lacks_ids = findings.open_rows_with_ids > 0 && !comparison.has_all_ids();
        let has_others = findings.open_rows > findings.open_rows_with_ids || past.seen > 0;
        let lacks_contents = is_contested && has_others;
        if !lacks_ids && !lacks_contents {
            return Ok(());
        }
        let audits = self.audits(index);
        let mut number = 0;
        file.read(Some(Step::Comparing), |row| {
            number += 1;
            let Some(Ok(mapped)) = file.sheet().passes(row).then(|| file.event(row)) else {
                return Ok(Flow::Continue);
            };
            let is_taken = number <= past.settled
                || matches!(past.treatment(number, &mapped, &self.signals), Treatment::Taken(_));
            let part = if !is_taken {
                let is_wanted =
                    if mapped.event.given_id().is_some() { lacks_ids } else { is_contested };
                is_wanted.then_some(Part::Asks)
            } else if audits {
                (!self.signals.is_expired(mapped.moment.time)).then_some(Part::Asks)
            } else {
                is_contested.then_some(Part::StandsIn)
            };
            if let Some(part) = part {
                comparison.add(index, number, &mapped, part)?;
            }
            Ok(Flow::Continue)
        })
    }
}
