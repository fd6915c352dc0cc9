//! Reading every row before any is written, and what that finds.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use tidal::Event;
use tidal_io::input::{BadRows, EventFile, Line};

use crate::output::note;

const MAX_SIGNALS: usize = tidal::limits::SIGNALS;
/// Entities are counted by the bits that their hashes set, of two to this power.
const COUNTED_BITS: u32 = 21;

/// `imported` says how many of a file's rows need no checking.
pub(super) fn all(
    files: &mut [EventFile<'_>],
    skips_bad: bool,
    imported: impl Fn(&EventFile<'_>) -> Result<u64>,
) -> Result<Contents> {
    let (mut contents, mut bad, mut rows) = (Contents::new(), BadRows::new(skips_bad), 0);
    for file in files {
        let imported = imported(file)?;
        // The rows that are not checked again may have had bad ones left out.
        if (1..file.rows()).contains(&imported) {
            file.ignore_bad_rows()?;
        }
        let before = bad.count;
        contents.check(file, imported, &mut bad)?;
        if skips_bad && bad.count > before {
            file.ignore_bad_rows()?;
            contents.check(file, imported, &mut BadRows::new(true))?;
        }
        rows += file.rows();
        note(file.describe());
    }
    bad.refuse_any(rows).map(|()| contents)
}

pub(super) struct Contents {
    /// Each signal, with its kind.
    pub(super) signals: BTreeMap<String, String>,
    /// The spellings of signals that are not ASCII, in lower case.
    spellings: BTreeMap<String, String>,
    entities: Vec<u64>,
    /// The event that takes the most room, and its place.
    pub(super) largest: Option<(String, Event)>,
    largest_bytes: usize,
}

impl Contents {
    fn new() -> Self {
        Self {
            signals: BTreeMap::new(),
            spellings: BTreeMap::new(),
            entities: vec![0; 1 << (COUNTED_BITS - 6)],
            largest: None,
            largest_bytes: 0,
        }
    }

    /// About how many entities there are, up to a million. Beyond that it is too low.
    pub(super) fn entities(&self) -> u64 {
        self.entities.iter().map(|bits| u64::from(bits.count_ones())).sum()
    }

    /// Takes in the rows that have not been imported.
    fn check(&mut self, file: &EventFile<'_>, imported: u64, bad: &mut BadRows) -> Result<()> {
        if imported == file.rows() || !bad.wants_more() {
            return Ok(());
        }
        let mut nth = 0;
        file.read(Some("checking"), |row| {
            nth += 1;
            match (nth > imported).then(|| file.line(row)) {
                Some(Ok(line)) => {
                    if line.bytes > self.largest_bytes {
                        self.largest =
                            Some((format!("{}: {}", file.name(), row.place), line.event.clone()));
                        self.largest_bytes = line.bytes;
                    }
                    self.add(line).map(|()| true)
                }
                Some(Err(error)) => Ok(bad.add(&error)),
                None => Ok(true),
            }
        })
    }

    #[inline]
    fn add(&mut self, Line { signal, spelled, kind, entity, .. }: Line<'_>) -> Result<()> {
        let bit = entity.get().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - COUNTED_BITS);
        self.entities[bit as usize / 64] |= 1 << (bit % 64);
        // Signs and words in other alphabets keep only their length, so different ones would be
        // merged, if not by this import then by a later one.
        if !spelled.is_ascii() || spelled.starts_with(['+', '-']) {
            const ADVICE: &str = "since a name has only a to z, digits and _; rename it, or give --signal-name to keep the column as a field";
            ensure!(
                spelled.bytes().any(|byte| byte.is_ascii_alphanumeric()),
                "{spelled:?} cannot name a signal, {ADVICE}"
            );
            let own = spelled.to_lowercase();
            let first = self.spellings.entry(signal.to_string()).or_insert_with(|| own.clone());
            ensure!(
                *first == own,
                "{first:?} and {own:?} would both become the signal {signal}, {ADVICE}"
            );
        }
        match self.signals.get(&*signal) {
            Some(first) => {
                ensure!(*first == kind, "signal {signal} is about two kinds, {first} and {kind}")
            }
            None => _ = self.signals.insert(signal.into(), kind.into()),
        }
        ensure!(
            self.signals.len() <= MAX_SIGNALS,
            "there are more signals than the limit of 4,096; choose the column with --signal, or give --signal-name"
        );
        Ok(())
    }
}
