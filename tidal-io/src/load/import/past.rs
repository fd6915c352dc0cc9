//! What a file's earlier imports mean for each of its rows.
//!
//! Each earlier import *covers* the file's first rows. A row that one of them took is not written again,
//! even if it has since been deleted: a log that is imported every night must not bring back a user who
//! was forgotten. A cover counts for nothing in a signal that has been dropped since, and one with another
//! filter says only that the row may be stored.

use tidal::Db;

use super::entries::{Entries, Entry, Stage, Unfinished};
use super::flags::Flags;
use super::history::{Fingerprint, Key, Keys};
use super::signals::{StoredSignals, UNBORN};
use super::span::Span;
use crate::mapping::{EventFile, EventRow, SignalSource};
use crate::options::ImportOptions;
use crate::report::{Error, Result, Setting, message};

/// How an import treats a file. Where the last one was cut short, it is how that one did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Plain,
    Again,
    OnlyNew,
    Replace,
}

/// What becomes of one row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Treatment {
    Add,
    /// It is added unless a stored event, or a row of an earlier file, equals it.
    AddIfNew,
    /// An earlier import took it.
    Taken(Likeness),
    /// An earlier import may have taken it, and made another event of it, so no comparison can tell.
    Unknowable,
}

/// How an earlier import's flags compare with this one's. The last matters most to a user.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Likeness {
    Same,
    /// The first release did not record them.
    Unknown,
    Other,
}

/// An earlier import that the file starts with.
#[derive(Clone, Copy)]
struct Cover {
    rows: u64,
    was_cut: bool,
    entry: Entry,
}

/// How many of the file's first rows are covered, by imports of each sort.
#[derive(Clone, Copy, Default)]
struct Reach {
    same_flags: u64,
    /// With the same reading, and no filter where this one has one.
    unfiltered: u64,
    other_reading: u64,
    unknown_flags: u64,
    /// With a filter that may have left out rows that this one takes.
    filtered: u64,
    filtered_and_other_reading: u64,
}

/// What is known of a file's earlier imports.
pub(super) struct Past {
    pub(super) mode: Mode,
    /// Whether it goes on from an import that compared its rows, and was cut short.
    pub(super) is_resumed: bool,
    /// Whether it goes on from one that imported the file again.
    pub(super) is_owed: bool,
    /// The first rows that an earlier import had its pick of, in some signal.
    pub(super) consumed: u64,
    /// The first rows that any earlier import has read, whatever its filter.
    pub(super) seen: u64,
    /// The first rows that are known to be in, and so need not be looked at.
    pub(super) settled: u64,
    /// Whether the row after the consumed ones has grown since the file ended in it.
    pub(super) was_cut: bool,
    /// Whether another file with the same key has been imported, and this one has not.
    pub(super) has_namesake: bool,
    /// The times of the events that imports with another reading made of it.
    pub(super) span_read_otherwise: Option<Span>,
    /// For each value of the counter of births, the reach of the imports since. The latest is first.
    reaches: Vec<(u64, Reach)>,
}

impl Past {
    /// For a file whose first rows are in, and of which nothing else is known.
    pub(super) fn after(rows: u64, mode: Mode) -> Self {
        Self {
            mode,
            is_resumed: false,
            is_owed: false,
            consumed: rows,
            seen: rows,
            settled: rows,
            was_cut: false,
            has_namesake: false,
            span_read_otherwise: None,
            reaches: Vec::new(),
        }
    }

    /// `entries` are those under the file's own key.
    pub(super) fn read(
        db: &Db,
        file: &EventFile<'_>,
        keys: &Keys,
        entries: &Entries,
        signals: &StoredSignals,
        options: &ImportOptions,
    ) -> Result<Self> {
        let flags = Flags::of(options);
        let mode =
            Mode::of(options, entries.unfinished).map_err(|error| error.in_file(file.name()))?;
        let mut past = Self::after(0, mode);
        if mode == Mode::Again {
            return Ok(past);
        }
        let resumed = entries.unfinished.filter(|unfinished| match mode {
            Mode::Replace => unfinished.stage == Stage::Replacing && unfinished.flags == flags,
            _ => true,
        });
        past.is_resumed = resumed.is_some();

        let mut former = Vec::new();
        if let Some(key) = &keys.former {
            former = former_entries(db, file, key, signals, options)?;
        }
        let own = covers(file, &keys.own, &entries.all)?;
        let mut all = match &keys.former {
            Some(key) => covers(file, key, &former)?,
            None => Vec::new(),
        };
        all.extend(&own);
        let mut all = Vec::from_iter(all.into_iter().map(|(_, cover)| cover));
        forgive_replaced(&mut all, flags);
        past.span_read_otherwise = Span::around(all.iter().filter_map(|cover| {
            cover
                .entry
                .span
                .filter(|_| cover.entry.flags.is_some_and(|old| old.reading != flags.reading))
        }));

        let newest = entries.all.last().or(former.last());
        if mode == Mode::Replace {
            // Only what the replacement itself has written is known not to have been deleted.
            let first = resumed.map_or(usize::MAX, |unfinished| unfinished.entries_before);
            all = own
                .into_iter()
                .filter(|&(number, _)| number >= first)
                .map(|(_, cover)| cover)
                .collect();
        } else if newest.is_some_and(|entry| entry.is_owed && entry.consumed.length == 0) {
            // An import that was stopped before its first row fits any file with the key.
            past.is_owed = true;
            all.clear();
        } else if let Some(&cover) = all.last().filter(|cover| cover.entry.is_owed) {
            past.is_owed = true;
            all = vec![cover];
        } else if all.is_empty() {
            past.has_namesake =
                entries.all.iter().chain(&former).any(|entry| entry.consumed.length > 0);
        }
        past.take_covers(all, flags, signals);
        Ok(past)
    }

    fn take_covers(&mut self, mut covers: Vec<Cover>, flags: Flags, signals: &StoredSignals) {
        let took_all = |cover: &&Cover| cover.entry.flags.is_none_or(|old| old.takes_all_of(flags));
        if let Some(longest) = covers.iter().filter(took_all).max_by_key(|cover| cover.rows) {
            self.consumed = longest.rows;
            self.was_cut = longest.was_cut;
        }
        self.seen = covers.iter().map(|cover| cover.rows).max().unwrap_or(0);
        let are_alike = covers.iter().all(|cover| cover.entry.flags == Some(flags));
        if self.mode == Mode::Plain && are_alike && signals.are_intact() {
            self.settled = self.consumed;
        }

        covers.sort_by_key(|cover| std::cmp::Reverse(cover.entry.births));
        let mut reach = Reach::default();
        for born_alike in covers.chunk_by(|one, other| one.entry.births == other.entry.births) {
            for cover in born_alike {
                reach.add(cover, flags);
            }
            self.reaches.push((born_alike[0].entry.births, reach));
        }
    }

    /// The first rows whose faults an earlier import has reported. A replacement stands on its own.
    pub(super) fn reported(&self) -> u64 {
        if self.mode == Mode::Replace { 0 } else { self.consumed }
    }

    /// What becomes of a row after the settled ones. Rows are numbered from 1.
    #[inline]
    pub(super) fn treatment(
        &self,
        number: u64,
        row: &EventRow<'_>,
        signals: &StoredSignals,
    ) -> Treatment {
        let compares = matches!(self.mode, Mode::OnlyNew | Mode::Replace);
        let if_uncovered = if compares { Treatment::AddIfNew } else { Treatment::Add };
        if number > self.seen {
            return if_uncovered;
        }
        let birth = signals.birth_of(&row.signal);
        let Some((_, reach)) = self.reaches.iter().rfind(|&&(births, _)| births >= birth) else {
            return if_uncovered;
        };
        // A row that was read in another way equals no stored event, and an expired one cannot be compared.
        let can_compare = compares && !signals.is_expired(row.moment.time);
        if number <= reach.other_reading {
            Treatment::Taken(Likeness::Other)
        } else if number <= reach.unknown_flags {
            Treatment::Taken(Likeness::Unknown)
        } else if can_compare {
            Treatment::AddIfNew
        } else if number <= reach.same_flags {
            Treatment::Taken(Likeness::Same)
        } else if number <= reach.unfiltered {
            Treatment::Taken(if compares { Likeness::Same } else { Likeness::Other })
        } else if number <= reach.filtered_and_other_reading && !compares {
            Treatment::Unknowable
        } else if number <= reach.filtered {
            Treatment::AddIfNew
        } else {
            if_uncovered
        }
    }
}

impl Mode {
    pub(super) fn asked_for(options: &ImportOptions) -> Self {
        match options {
            ImportOptions { again: true, .. } => Self::Again,
            ImportOptions { replace: true, .. } => Self::Replace,
            ImportOptions { only_new: true, .. } => Self::OnlyNew,
            _ => Self::Plain,
        }
    }

    fn of(options: &ImportOptions, unfinished: Option<Unfinished>) -> Result<Self> {
        let asked_for = Self::asked_for(options);
        let (Self::Plain | Self::OnlyNew, Some(unfinished)) = (asked_for, unfinished) else {
            return Ok(asked_for);
        };
        match unfinished.stage {
            Stage::AddingNew => Ok(Self::OnlyNew),
            Stage::Replacing if unfinished.flags == Flags::of(options) => Ok(Self::Replace),
            Stage::Deleting | Stage::Replacing => Err(Error::invalid(message!(
                "an import of it with ",
                Setting::Replace,
                " was cut short, so its rows could count twice; give ",
                Setting::Replace,
                " again to finish that",
            ))),
        }
    }
}

impl Reach {
    fn add(&mut self, cover: &Cover, flags: Flags) {
        let rows = match cover.entry.flags {
            None => &mut self.unknown_flags,
            Some(old) if old == flags => &mut self.same_flags,
            Some(old) => match (old.takes_all_of(flags), old.reading == flags.reading) {
                (true, true) => &mut self.unfiltered,
                (true, false) => &mut self.other_reading,
                (false, true) => &mut self.filtered,
                (false, false) => &mut self.filtered_and_other_reading,
            },
        };
        *rows = cover.rows.max(*rows);
    }
}

/// Those of some entries that the file starts with, oldest first, each after its number.
fn covers(file: &EventFile<'_>, key: &Key, entries: &[Entry]) -> Result<Vec<(usize, Cover)>> {
    let fingerprints: Vec<Fingerprint> = entries.iter().map(|entry| entry.consumed).collect();
    let mut covers = Vec::new();
    for found in key.find(&fingerprints, file)? {
        let cover =
            Cover { rows: found.rows, was_cut: found.was_cut, entry: entries[found.number] };
        covers.push((found.number, cover));
    }
    covers.sort_by_key(|&(number, _)| number);
    Ok(covers)
}

/// The events of an import that a later one replaced are gone, so how it read them no longer matters.
fn forgive_replaced(covers: &mut [Cover], flags: Flags) {
    let mut replaced_rows = None;
    for cover in covers.iter_mut().rev() {
        if replaced_rows.is_some_and(|rows| cover.rows <= rows) {
            let old = cover.entry.flags.unwrap_or(flags.without_filter());
            cover.entry.flags = Some(Flags { reading: flags.reading, ..old });
        }
        if cover.entry.replaces {
            replaced_rows = replaced_rows.max(Some(cover.rows));
        }
    }
}

/// What the first release wrote under the key that it gave the file. A later entry there is of a file
/// that has that key by right, and so is another file.
fn former_entries(
    db: &Db,
    file: &EventFile<'_>,
    key: &Key,
    signals: &StoredSignals,
    options: &ImportOptions,
) -> Result<Vec<Entry>> {
    let mut entries = Entries::read(db, &key.digits)?.all;
    entries.retain(|entry| entry.flags.is_none());
    // If its rows went to other signals than they now would, those are the ones that must still stand.
    if let Some(former) = file.former_identity(options)
        && former.signal != file.identity().signal
    {
        if let SignalSource::Fixed(signal) = &former.signal
            && signals.birth_of(signal) > 0
        {
            return Ok(Vec::new());
        }
        for entry in &mut entries {
            entry.births = UNBORN;
        }
    }
    Ok(entries)
}
