//! Which of a file's rows have been imported before. `docs/format.md` gives the scheme.
//!
//! An import leaves the length and the hash of the rows that it has consumed in cursors, which commit
//! with each batch. A file that starts with those very bytes has had those rows imported.

use anyhow::Result;
use tidal::{Batch, Db};
use tidal_io::input::{EventFile, Row};

/// BLAKE3 is several times faster on long inputs than on a row at a time.
const HASHED_AT_ONCE: usize = 64 << 10;

/// The bytes of the rows so far, each followed by a line feed if it has an end.
#[derive(Default)]
pub(super) struct Trail {
    hasher: blake3::Hasher,
    pending: Vec<u8>,
    length: u64,
    /// The length and the hash before the bad rows that it ends in. Those do not count as consumed:
    /// they may be a row that is half written, or totals that will move down as the file grows.
    before_bad: Option<(u64, u64)>,
}

impl Trail {
    #[inline]
    pub(super) fn add_row(&mut self, file: &EventFile<'_>, row: &Row<'_>, is_bad: bool) {
        let before = self.before_bad.take();
        if is_bad {
            self.before_bad = before.or_else(|| Some((self.length, self.hash())));
        }
        self.add(&file.bytes(row));
        self.add(ending(row));
    }

    #[inline]
    fn add(&mut self, bytes: &[u8]) {
        self.length += bytes.len() as u64;
        self.pending.extend_from_slice(bytes);
        if self.pending.len() >= HASHED_AT_ONCE {
            self.hash();
        }
    }

    /// The length and the hash that an import which ends here is known by.
    pub(super) fn consumed(&mut self) -> (u64, u64) {
        self.before_bad.unwrap_or_else(|| (self.length, self.hash()))
    }

    fn hash(&mut self) -> u64 {
        let hash = self.hasher.update(&self.pending).finalize();
        self.pending.clear();
        u64::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at]))
    }
}

fn ending(row: &Row<'_>) -> &'static [u8] {
    if row.is_ended { b"\n" } else { b"" }
}

/// The imports of files with the same kind, signals, header and first row, oldest first.
pub(super) struct History {
    prefix: String,
    imports: Vec<Import>,
}

#[derive(Clone, Copy)]
pub(super) struct Import {
    pub(super) length: u64,
    pub(super) hash: u64,
    /// Whether it was stopped, and an earlier import cannot stand in for it.
    pub(super) is_owed: bool,
}

/// Where an import starts.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Start {
    /// The rows that have been imported.
    pub(super) rows: u64,
    /// Whether the first part of the next one was, too, when the file ended there.
    pub(super) was_cut: bool,
    /// Whether another file with the same first row has been imported.
    pub(super) has_namesake: bool,
    /// The import that is owed, if the file is that one's.
    pub(super) unfinished: Option<usize>,
}

impl History {
    pub(super) fn of(db: &Db, file: &EventFile<'_>) -> Result<Self> {
        let prefix = format!("tidal.import/{}", key_of(file)?);

        let mut imports = Vec::new();
        loop {
            let [length, hash, owed] =
                cursor_names(&prefix, imports.len()).map(|name| db.cursor(&name));
            let (Some(length), Some(hash)) = (length?, hash?) else {
                return Ok(Self { prefix, imports });
            };
            imports.push(Import { length, hash, is_owed: owed? == Some(1) });
        }
    }

    pub(super) fn start(&self, file: &EventFile<'_>) -> Result<Start> {
        start(&self.imports, file)
    }

    /// Makes a batch say that a new import has consumed the trail.
    pub(super) fn record(&self, batch: &mut Batch, trail: &mut Trail, is_owed: bool) {
        let (length, hash) = trail.consumed();
        let positions = [length, hash, is_owed.into()];
        for (name, position) in
            cursor_names(&self.prefix, self.imports.len()).into_iter().zip(positions)
        {
            batch.set_cursor(name, position);
        }
    }
}

/// What files that may be the same import share.
pub(super) fn key_of(file: &EventFile<'_>) -> Result<String> {
    let mut key = blake3::Hasher::new();
    let mut add = |part: &[u8]| _ = key.update(&(part.len() as u64).to_le_bytes()).update(part);
    file.identity().iter().for_each(|part| add(part));
    file.read(None, |row| {
        add(&file.bytes(row));
        Ok(false)
    })?;
    Ok(key.finalize().to_hex()[..32].to_owned())
}

/// Finds the longest of the imports that the file starts with.
pub(super) fn start(imports: &[Import], file: &EventFile<'_>) -> Result<Start> {
    if imports.last().is_some_and(|last| last.is_owed && last.length == 0) {
        return Ok(Start { unfinished: Some(imports.len() - 1), ..Start::default() });
    }
    let mut waiting =
        Vec::from_iter(imports.iter().enumerate().filter(|(_, import)| import.length > 0));
    let unknown = Start { has_namesake: !waiting.is_empty(), ..Start::default() };
    waiting.sort_by_key(|&(nth, import)| std::cmp::Reverse((import.length, nth)));
    let (mut trail, mut rows, mut found) = (Trail::default(), 0, Vec::new());
    file.read(Some("comparing"), |row| {
        for (mut part, is_ending) in [(&*file.bytes(row), false), (b"\n", true)] {
            while let Some((nth, import)) =
                waiting.pop_if(|(_, next)| next.length <= trail.length + part.len() as u64)
            {
                let before;
                (before, part) = part.split_at(import.length.saturating_sub(trail.length) as usize);
                trail.add(before);
                if trail.hash() == import.hash {
                    let was_cut = !is_ending && !part.is_empty();
                    let (rows, unfinished) =
                        (rows + u64::from(!was_cut), import.is_owed.then_some(nth));
                    found.push((nth, Start { rows, was_cut, has_namesake: false, unfinished }));
                }
            }
            trail.add(part);
        }
        rows += 1;
        Ok(!waiting.is_empty())
    })?;
    let newest =
        found.iter().max_by_key(|(nth, _)| nth).filter(|(_, start)| start.unfinished.is_some());
    let longest = found.last().map_or(unknown, |&(_, start)| Start { unfinished: None, ..start });
    Ok(newest.map_or(longest, |&(_, start)| start))
}

fn cursor_names(prefix: &str, nth: usize) -> [String; 3] {
    ["length", "hash", "owed"].map(|part| format!("{prefix}/{nth}/{part}"))
}
