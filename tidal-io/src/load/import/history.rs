//! Which of a file's rows have been imported before. `docs/format.md` gives the stored form.
//!
//! An import leaves a fingerprint, the length and the hash, of the rows that it has consumed. A file
//! that starts with those very bytes has had those rows imported, whatever its name is now.
//!
//! ```text
//! the file:        | row 1 | row 2 | row 3 | row 4 | row 5 |
//! first import:    |<---- fingerprint ---->|
//! second import:   |<-------- fingerprint -------->|          so a third starts at row 5
//! ```
//!
//! Fingerprints are filed under a key of the file's header and first row, so that a file is compared
//! only with those that it could be.

use std::cmp::Reverse;

use super::cursors::KEY_DIGITS;
use crate::formats::{Flow, Row};
use crate::mapping::EventFile;
use crate::report::{Observer, Result, Setting, Step, counted, message};

/// BLAKE3 is several times faster on long inputs than on a row at a time.
const HASHED_AT_ONCE: usize = 64 << 10;

/// Of some rows, each followed by a line feed if it has an end.
#[derive(Clone, Copy)]
pub(super) struct Fingerprint {
    pub(super) length: u64,
    pub(super) hash: u64,
}

/// An earlier import of a file with the same key.
#[derive(Clone, Copy)]
pub(super) struct PastImport {
    pub(super) consumed: Fingerprint,
    /// Whether it was stopped, and an earlier import cannot stand in for it.
    pub(super) is_owed: bool,
}

/// Where an import of a file starts.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Start {
    /// The rows that have been imported.
    pub(super) rows: u64,
    /// Whether the first part of the next one was, too, when the file ended there.
    was_cut: bool,
    /// Whether another file with the same key has been imported.
    has_namesake: bool,
    /// The number of the import that is owed, if the file is that one's.
    pub(super) owed: Option<usize>,
}

/// The running fingerprint of a pass over a file.
#[derive(Default)]
pub(super) struct RowHasher {
    hasher: blake3::Hasher,
    pending: Vec<u8>,
    length: u64,
    /// The fingerprint before the bad rows that it ends in. Those do not count as consumed: they may be
    /// a row that is half written, or totals that will move down as the file grows.
    before_bad_rows: Option<Fingerprint>,
}

impl RowHasher {
    #[inline]
    pub(super) fn add_row(&mut self, file: &EventFile<'_>, row: &Row<'_>, is_bad: bool) {
        if !is_bad {
            self.before_bad_rows = None;
        } else if self.before_bad_rows.is_none() {
            self.before_bad_rows = Some(self.fingerprint());
        }
        self.add(&file.saved_bytes(row));
        if row.is_ended {
            self.add(b"\n");
        }
    }

    /// What an import that ends here is known by.
    pub(super) fn consumed(&mut self) -> Fingerprint {
        self.before_bad_rows.unwrap_or_else(|| self.fingerprint())
    }

    #[inline]
    fn add(&mut self, bytes: &[u8]) {
        self.length += bytes.len() as u64;
        self.pending.extend_from_slice(bytes);
        if self.pending.len() >= HASHED_AT_ONCE {
            self.hash_pending();
        }
    }

    fn hash_pending(&mut self) {
        self.hasher.update(&self.pending);
        self.pending.clear();
    }

    fn fingerprint(&mut self) -> Fingerprint {
        self.hash_pending();
        let mut first_bytes = [0; 8];
        self.hasher.finalize_xof().fill(&mut first_bytes);
        Fingerprint { length: self.length, hash: u64::from_le_bytes(first_bytes) }
    }
}

/// What files that may be the same import share: a hash of their identity and their first row.
pub(super) fn key_of(file: &EventFile<'_>) -> Result<String> {
    let mut hasher = blake3::Hasher::new();
    let mut add = |part: &[u8]| {
        hasher.update(&(part.len() as u64).to_le_bytes());
        hasher.update(part);
    };
    for part in file.identity() {
        add(&part);
    }
    file.read(None, |row| {
        add(&file.saved_bytes(&row.whole()));
        Ok(Flow::Stop)
    })?;
    Ok(hasher.finalize().to_hex()[..KEY_DIGITS].to_owned())
}

impl Start {
    /// Finds the longest of the imports, which are oldest first, that the file starts with. If the
    /// newest that it starts with is owed, it is that one.
    pub(super) fn find(imports: &[PastImport], file: &EventFile<'_>) -> Result<Self> {
        // An import that was stopped before its first row fits any file with the key.
        if imports.last().is_some_and(|last| last.is_owed && last.consumed.length == 0) {
            return Ok(Self { owed: Some(imports.len() - 1), ..Self::default() });
        }
        let mut search = PrefixSearch::new(imports);
        let has_namesake = !search.waiting.is_empty();
        file.read(Some(Step::Comparing), |row| {
            search.add_row(&file.saved_bytes(row), row.goes_on());
            Ok(Flow::continue_if(!search.waiting.is_empty()))
        })?;

        if let Some(newest) = search.matches.iter().max_by_key(|found| found.number)
            && imports[newest.number].is_owed
        {
            return Ok(Self { owed: Some(newest.number), ..newest.start });
        }
        Ok(match search.matches.last() {
            Some(longest) => longest.start,
            None => Self { has_namesake, ..Self::default() },
        })
    }

    /// Tells the observer what the file's earlier imports mean for this one.
    pub(super) fn explain(&self, file: &EventFile<'_>, observer: &dyn Observer) {
        let name = file.name();
        if self.has_namesake {
            observer.note(&message!(
                name,
                " starts like a file that was imported before, but is not that file, ",
                "so all its rows count",
            ));
        } else if self.rows > 0 && self.rows == file.rows() {
            observer.note(&message!(
                format!("{name} has already been imported, so it adds nothing; "),
                Setting::Again,
                " imports it again",
            ));
        } else if self.rows > 0 {
            let rows = counted(self.rows, "row");
            let note =
                format!("{name} starts with {rows} already imported, so only the rest are added");
            observer.note(&note.into());
        }
        if self.was_cut {
            let note =
                format!("the row that {name} last ended in has grown since, and is read again");
            observer.note(&note.into());
        }
    }
}

/// Compares a file with every earlier import in one pass, by stopping to hash at each one's length.
struct PrefixSearch {
    hasher: RowHasher,
    rows: u64,
    /// The imports whose length has not been reached, the shortest last.
    waiting: Vec<Waiting>,
    /// The shortest first.
    matches: Vec<Match>,
}

struct Waiting {
    number: usize,
    consumed: Fingerprint,
}

struct Match {
    number: usize,
    start: Start,
}

impl PrefixSearch {
    fn new(imports: &[PastImport]) -> Self {
        let mut waiting = Vec::new();
        for (number, import) in imports.iter().enumerate() {
            if import.consumed.length > 0 {
                waiting.push(Waiting { number, consumed: import.consumed });
            }
        }
        waiting.sort_by_key(|import| Reverse((import.consumed.length, import.number)));
        Self { hasher: RowHasher::default(), rows: 0, waiting, matches: Vec::new() }
    }

    fn add_row(&mut self, bytes: &[u8], goes_on: bool) {
        self.add_part(bytes);
        if !goes_on {
            self.add_part(b"\n");
        }
        self.rows += 1;
    }

    /// An import may end within a row, if the file was still being written then.
    fn add_part(&mut self, mut part: &[u8]) {
        let end = self.hasher.length + part.len() as u64;
        while let Some(import) = self.waiting.pop_if(|next| next.consumed.length <= end) {
            debug_assert!(import.consumed.length >= self.hasher.length);
            let (before, after) =
                part.split_at((import.consumed.length - self.hasher.length) as usize);
            self.hasher.add(before);
            part = after;
            if self.hasher.fingerprint().hash == import.consumed.hash {
                let was_cut = !after.is_empty();
                let rows = if was_cut { self.rows } else { self.rows + 1 };
                let start = Start { rows, was_cut, ..Start::default() };
                self.matches.push(Match { number: import.number, start });
            }
        }
        self.hasher.add(part);
    }
}
