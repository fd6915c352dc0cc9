//! Telling a user what a file's earlier imports mean for this one.

use std::collections::BTreeMap;

use super::check::Findings;
use super::past::{Likeness, Mode, Past};
use crate::mapping::EventFile;
use crate::report::{Message, Observer, Setting, counted, message};

/// A folder may have hundreds of files of which the same is true.
const FILES_NAMED: u64 = 3;

/// What is known of whether a file's old rows are still stored.
#[derive(Clone, Copy)]
pub(super) enum Presence {
    /// So many of them are not.
    Missing(u64),
    Unchecked,
}

/// What can be true of a file, for counting those that are not named.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Case {
    Namesake,
    Whole,
    Grown,
    OtherFlags,
    Missing,
    Revived,
    Refiltered,
    Resumed,
}

pub(super) struct Explainer<'a> {
    observer: &'a dyn Observer,
    files: BTreeMap<Case, u64>,
}

impl<'a> Explainer<'a> {
    pub(super) fn new(observer: &'a dyn Observer) -> Self {
        Self { observer, files: BTreeMap::new() }
    }

    pub(super) fn explain(
        &mut self,
        file: &EventFile<'_>,
        past: &Past,
        findings: &Findings,
        presence: Presence,
    ) {
        let name = file.name();
        let is_plain = past.mode == Mode::Plain;
        if past.has_namesake && is_plain {
            let note = " starts like a file that was imported before, but is not that file, \
                        so all its rows count";
            self.tell(Case::Namesake, message!(name, note));
        }
        if findings.refiltered_rows > 0 {
            let note = ", so those of its rows that equal stored events are left out";
            let start = message!(name, " was imported before with another ", Setting::Filter(None));
            self.tell(Case::Refiltered, message!(start, note));
        }
        if findings.revived_rows > 0 {
            let note = format!(
                "{name} was imported before, but the signal of {} has since been dropped or emptied, \
                 so they are added again",
                counted(findings.revived_rows, "row")
            );
            self.tell(Case::Revived, note.into());
        }
        let likeness = findings.likeness.unwrap_or(Likeness::Same);
        let was_passed_over = is_plain && findings.revived_rows == 0;
        if past.consumed > 0 && (was_passed_over || likeness != Likeness::Same) {
            let (case, note) = old_rows_note(file, past, findings, presence);
            self.tell(case, note);
        }
        if past.was_cut && is_plain {
            let note =
                format!("the row that {name} last ended in has grown since, and is read again");
            self.observer.note(&note.into());
        }
    }

    /// Says that a file is treated as an import that was cut short treated it.
    pub(super) fn explain_resuming(&mut self, file: &EventFile<'_>, past: &Past) {
        let setting = if past.mode == Mode::Replace { Setting::Replace } else { Setting::OnlyNew };
        let start = format!("an import of {} with ", file.name());
        self.tell(
            Case::Resumed,
            message!(start, setting, " was cut short, so this one finishes it"),
        );
    }

    fn tell(&mut self, case: Case, note: Message) {
        let files = self.files.entry(case).or_default();
        *files += 1;
        if *files <= FILES_NAMED {
            self.observer.note(&note);
        }
    }

    /// Counts the files that were not named.
    pub(super) fn finish(self) {
        for (case, files) in self.files.into_iter().filter(|&(_, files)| files > FILES_NAMED) {
            let what = match case {
                Case::Namesake => "started like another that was imported before",
                Case::Whole => "had already been imported",
                Case::Grown => "started with rows already imported",
                Case::OtherFlags => "had been imported with other flags",
                Case::Missing => "had been imported, with rows that match no stored event",
                Case::Revived => "had rows of a signal that has since been dropped or emptied",
                Case::Refiltered => "had been imported with another condition",
                Case::Resumed => "had been part of an import that was cut short",
            };
            let more = counted(files - FILES_NAMED, "more file");
            self.observer.note(&format!("{more} {what}").into());
        }
    }
}

/// The note on rows that an earlier import took.
fn old_rows_note(
    file: &EventFile<'_>,
    past: &Past,
    findings: &Findings,
    presence: Presence,
) -> (Case, Message) {
    let name = file.name();
    let is_whole = !findings.has_work(file, past);
    let start = if is_whole {
        format!("{name} has already been imported, so it adds nothing; ")
    } else if past.consumed < file.rows() {
        let rows = counted(past.consumed, "row");
        format!("{name} starts with {rows} already imported, so only the rest are added")
    } else {
        format!("{name} has rows that are already imported, which are left out")
    };
    let likeness = findings.likeness.unwrap_or(Likeness::Same);
    match (likeness, presence) {
        (Likeness::Other, _) => {
            let differ = if is_whole { "but the flags differ" } else { "; but the flags differ" };
            let replace = " puts the rows in place of what is stored";
            let again = message!(", and ", Setting::Again, " adds them beside it");
            let advice = message!(" from that import's: ", Setting::Replace, replace, again);
            (Case::OtherFlags, message!(start, differ, advice))
        }
        _ if !is_whole => (Case::Grown, start.into()),
        (Likeness::Same, Presence::Missing(rows @ 1..)) => {
            let note = format!(
                "{name} was imported before, and adds nothing, but the database no longer has {} of it; ",
                counted(rows, "row")
            );
            let advice = " adds back what was deleted or replaced";
            (Case::Missing, message!(note, Setting::OnlyNew, advice))
        }
        (Likeness::Unknown, Presence::Missing(rows @ 1..)) => {
            let doubt = format!(
                "but no stored event matches {} of it, which may have been deleted or read differently: ",
                counted(rows, "row")
            );
            (Case::Missing, message!(start, doubt, Setting::Replace, " imports it anew"))
        }
        (Likeness::Same, Presence::Unchecked) => {
            let advice =
                message!(", and ", Setting::OnlyNew, " adds back any rows that were deleted");
            (Case::Whole, message!(start, Setting::Again, " imports it again", advice))
        }
        _ => (Case::Whole, message!(start, Setting::Again, " imports it again")),
    }
}
