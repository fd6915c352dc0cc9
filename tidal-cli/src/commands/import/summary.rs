//! What an import tells its user.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use tidal::{Db, Schema, Timestamp, Written};
use tidal_io::ReadTime;
use tidal_io::input::{BadRows, EventFile, Line};

use super::history::Start;
use crate::output::{Output, counted, note, shell_word};
use crate::reading::{At, Ranking, Reader};

const SIGNALS_SHOWN: usize = 8;
const LEADERS_SHOWN: usize = 5;

#[derive(Default)]
pub(super) struct Summary {
    signals: BTreeMap<String, SignalRows>,
    span: Option<(Timestamp, Timestamp)>,
    lacking_weight: u64,
    doubtful_times: u64,
    /// If they may be left out.
    bad: Option<BadRows>,
}

struct SignalRows {
    rows: u64,
    /// As the files first spell it, and a spelling that differs in more than case.
    spellings: (String, Option<String>),
}

/// Says what a file's earlier imports mean for this one.
pub(super) fn note_start(file: &EventFile<'_>, start: Start) {
    let (name, rows) = (file.name(), counted(start.rows, "row"));
    if start.has_namesake {
        note(format!(
            "note: {name} starts like a file that was imported before, but is not that file, so all its rows count"
        ));
    } else if start.rows == file.rows() && start.rows > 0 {
        note(format!(
            "note: {name} has already been imported, so it adds nothing; --again imports it again"
        ));
    } else if start.rows > 0 {
        note(format!(
            "note: {name} starts with {rows} already imported, so only the rest are added"
        ));
    }
    if start.was_cut {
        note(format!("note: the row that {name} last ended in has grown since, and is read again"));
    }
}

impl Summary {
    pub(super) fn new(skips_bad: bool) -> Self {
        Self { bad: skips_bad.then(|| BadRows::new(true)), ..Self::default() }
    }

    #[inline]
    pub(super) fn add(&mut self, line: &Line<'_>) {
        let (time, spelled) = (line.moment.time, line.spelled);
        if let Some(SignalRows { rows, spellings: (first, other) }) =
            self.signals.get_mut(&*line.signal)
        {
            *rows += 1;
            if other.is_none() && !first.eq_ignore_ascii_case(spelled) {
                *other = Some(spelled.to_owned());
            }
        } else {
            let rows = SignalRows { rows: 1, spellings: (spelled.to_owned(), None) };
            self.signals.insert(line.signal.to_string(), rows);
        }
        self.span = Some(
            self.span.map_or((time, time), |(oldest, newest)| (oldest.min(time), newest.max(time))),
        );
        self.lacking_weight += u64::from(line.lacks_weight);
        self.doubtful_times += u64::from(line.moment.is_doubtful);
    }

    /// Without `--skip-bad`, a bad row now means that the file has changed since it was checked.
    pub(super) fn leave_out(&mut self, error: anyhow::Error) -> Result<()> {
        let Some(bad) = &mut self.bad else { return Err(error) };
        bad.add(&error);
        Ok(())
    }

    /// The signals, with the most rows first.
    fn by_rows(&self) -> Vec<(&String, &SignalRows)> {
        let mut signals = Vec::from_iter(&self.signals);
        signals.sort_by_key(|(_, signal)| Reverse(signal.rows));
        signals
    }

    /// Only the followers learn which rows are duplicates.
    pub(super) fn print_published(&self) {
        self.print_rows("published", self.signals.values().map(|signal| signal.rows).sum(), 0);
    }

    fn print_rows(&self, verb: &str, events: u64, duplicates: u64) {
        let span = self.span.map(|(oldest, newest)| format!(", from {oldest} to {newest}"));
        note(format!("{verb} {}{}", counted(events, "event"), span.unwrap_or_default()));
        for (name, signal) in self.by_rows().into_iter().take(SIGNALS_SHOWN) {
            note(format!("  {name}: {}", counted(signal.rows, "row")));
        }
        if let Some(more @ 1..) = self.signals.len().checked_sub(SIGNALS_SHOWN) {
            note(format!("  and {}", counted(more as u64, "more signal")));
        }
        self.bad.iter().for_each(BadRows::report);
        let counts = [
            ("left out ", duplicates, "whose id had been seen before"),
            ("", self.lacking_weight, "had no weight, and got 1"),
            (
                "",
                self.doubtful_times,
                "had a time that the zone's clocks skipped or repeated, and got the offset from before the change",
            ),
        ];
        for (verb, rows, what) in counts.into_iter().filter(|&(_, rows, _)| rows > 0) {
            note(format!("note: {verb}{} {what}", counted(rows, "row")));
        }
        for (name, signal) in &self.signals {
            if let (first, Some(other)) = &signal.spellings {
                note(format!("note: {first:?} and {other:?} both became the signal {name}"));
            } else if !signal.spellings.0.is_ascii() {
                note(format!("note: {:?} became the signal {name}", signal.spellings.0));
            }
        }
    }

    pub(super) fn print(&self, db: &Db, written: Written) -> Result<()> {
        self.print_rows("imported", written.new as u64, written.duplicates as u64);
        for tier in db.stats()?.tiers {
            if let Some(cutoff) =
                tier.cutoff.filter(|&cutoff| self.span.is_some_and(|(oldest, _)| oldest < cutoff))
            {
                note(format!(
                    "note: the {} tier keeps nothing before {cutoff}; older rows still count in totals",
                    tier.tier
                ));
            }
        }
        Ok(())
    }

    /// A score and the total of the signal that got the most rows, or else of `otherwise`.
    pub(super) fn leading_features(
        &self,
        schema: &Schema,
        otherwise: Option<&String>,
    ) -> Option<Vec<String>> {
        let name = self.by_rows().first().map(|&(name, _)| name).or(otherwise)?;
        let signal = schema.signals().iter().find(|signal| name == signal.name())?;
        let decay = signal
            .declared_half_lives()
            .first()
            .map(|half_life| format!("{name}.decay.{half_life}"));
        Some(decay.into_iter().chain([format!("{name}.count.all")]).collect())
    }

    /// Ranks the signal that got the most rows or, if none got any, that has the most events.
    pub(super) fn show_leaders(&self, db: &Db, path: &Path, output: &Output) -> Result<()> {
        let stats = db.stats()?;
        let busiest =
            stats.signals.iter().filter(|each| each.events > 0).max_by_key(|each| each.events);
        let Some(features) = self.leading_features(&db.schema()?, busiest.map(|each| &each.name))
        else {
            return Ok(());
        };
        let ranking =
            Ranking { feature: &features[0], n: LEADERS_SHOWN, condition: None, except: &[] };
        let leaders = match ranking.of(&ReadTime::Latest.view(db)?) {
            // As after a repair that lost the newest raw events. The import has still succeeded.
            Err(tidal::Error::Expired { .. }) => return Ok(()),
            leaders => Vec::from_iter(leaders?.into_iter().map(|each| each.entity)),
        };
        note("\nleading at the newest event:");
        At { time: ReadTime::Latest }.print(Reader::Local(db), &leaders, &features, output)?;
        let path = shell_word(&path.to_string_lossy());
        note(format!("\nnext, try: tidal top {path} {} --at latest", features[0]));
        Ok(())
    }
}
