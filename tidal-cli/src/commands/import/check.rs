//! Reading every row before any is written, and what that finds.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use super::history::Start;
use crate::input::{BadRows, EventFile, Line};

const MAX_SIGNALS: usize = 4096;
/// Entities are counted by the bits that their hashes set, of two to this power.
const COUNTED_BITS: u32 = 21;

pub(super) struct Contents {
    /// Each signal, with its kind.
    pub(super) signals: BTreeMap<String, String>,
    /// The spellings of signals that are not ASCII, in lower case.
    spellings: BTreeMap<String, String>,
    entities: Vec<u64>,
}

impl Contents {
    pub(super) fn new() -> Self {
        Self {
            signals: BTreeMap::new(),
            spellings: BTreeMap::new(),
            entities: vec![0; 1 << (COUNTED_BITS - 6)],
        }
    }

    /// About how many entities there are, up to a million. Beyond that it is too low.
    pub(super) fn entities(&self) -> u64 {
        self.entities.iter().map(|bits| u64::from(bits.count_ones())).sum()
    }

    /// Takes in the rows that have not been imported.
    pub(super) fn check(
        &mut self,
        file: &EventFile<'_>,
        start: Start,
        bad: &mut BadRows,
    ) -> Result<()> {
        if start.rows == file.rows() || !bad.wants_more() {
            return Ok(());
        }
        let mut nth = 0;
        file.read(Some("checking"), |row| {
            nth += 1;
            match (nth > start.rows).then(|| file.line(row)) {
                Some(Ok(line)) => self.add(line).map(|()| true),
                Some(Err(error)) => Ok(bad.add(&error)),
                None => Ok(true),
            }
        })
    }

    #[inline]
    fn add(&mut self, Line { signal, spelled, kind, entity, .. }: Line<'_>) -> Result<()> {
        let bit = entity.get().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - COUNTED_BITS);
        self.entities[bit as usize / 64] |= 1 << (bit % 64);
        // Words in other alphabets keep only their length, so different ones would be merged.
        if !spelled.is_ascii() {
            let own = spelled.to_lowercase();
            let first = self.spellings.entry(signal.to_string()).or_insert_with(|| own.clone());
            ensure!(
                *first == own,
                "{first:?} and {own:?} would both become the signal {signal}, since a name has only a to z, digits and _; rename them, or give --signal-name to keep the column as a field"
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
