//! Trying every row before any is written, and what that finds.

use std::collections::BTreeMap;

use tidal::{EntityId, Event, Schema, SchemaBuilder, Signal, limits};

use super::provenance::TimeForms;
use crate::formats::Flow;
use crate::mapping::{BadRows, EventFile, EventRow};
use crate::report::{Error, Place, Result, Setting, Step, message};

/// Entities are counted by the bits that their hashes set, of two to this power.
const COUNTED_BITS: u32 = 21;

/// What the rows of an import hold.
pub(super) struct Contents {
    /// Each signal's kind.
    kinds: BTreeMap<String, String>,
    /// For each signal whose name loses some of its spelling, that spelling in lower case.
    lossy_spellings: BTreeMap<String, String>,
    time_forms: BTreeMap<String, TimeForms>,
    entity_bits: Vec<u64>,
    largest: Option<LargestEvent>,
}

/// The event that takes the most room.
pub(super) struct LargestEvent {
    pub(super) event: Event,
    pub(super) file: String,
    pub(super) place: Place,
    bytes: usize,
}

/// Checks and describes each file. `rows_imported` says how many of a file's rows need no checking.
pub(super) fn check_files(
    files: &mut [EventFile<'_>],
    skips_bad: bool,
    rows_imported: impl Fn(&EventFile<'_>) -> Result<u64>,
) -> Result<Contents> {
    let mut contents = Contents::new();
    let mut bad_rows = BadRows::new(skips_bad);
    let mut rows = 0;
    for file in files {
        let imported = rows_imported(file)?;
        // The rows that are not checked again may have had bad ones left out.
        if (1..file.rows()).contains(&imported) {
            file.retype_without_bad_rows()?;
        }
        let bad_before = bad_rows.count();
        contents.check(file, imported, &mut bad_rows)?;
        if skips_bad && bad_rows.count() > bad_before {
            file.retype_without_bad_rows()?;
            contents.check(file, imported, &mut BadRows::new(true))?;
        }
        rows += file.rows();
        file.describe();
    }
    bad_rows.refuse_any(rows)?;
    Ok(contents)
}

impl Contents {
    fn new() -> Self {
        Self {
            kinds: BTreeMap::new(),
            lossy_spellings: BTreeMap::new(),
            time_forms: BTreeMap::new(),
            entity_bits: vec![0; (1 << COUNTED_BITS) / u64::BITS as usize],
            largest: None,
        }
    }

    /// About how many entities there are, up to a million. Beyond that it is too low.
    pub(super) fn entities(&self) -> u64 {
        self.entity_bits.iter().map(|bits| u64::from(bits.count_ones())).sum()
    }

    pub(super) fn time_forms(&self) -> BTreeMap<&str, TimeForms> {
        self.time_forms.iter().map(|(name, &forms)| (name.as_str(), forms)).collect()
    }

    pub(super) fn largest(&self) -> Option<&LargestEvent> {
        self.largest.as_ref()
    }

    /// The signals that `stored` lacks. It fails if that has one of them as a derived signal, or with
    /// another kind.
    pub(super) fn new_signals(&self, stored: &Schema) -> Result<Schema> {
        for signal in stored.signals() {
            let name = signal.name();
            let stored_kind = signal.entity_kind();
            let Some(kind) = self.kinds.get(name) else { continue };
            if signal.is_derived() {
                let sources = signal.sources().join(" and ");
                return Err(Error::invalid(format!(
                    "signal {name} is derived from {sources}, so it cannot be written to; import \
                     the rows as a source, or under another name"
                )));
            }
            if kind != stored_kind {
                let cause = format!("signal {name} is about the kind {stored_kind}, not {kind}");
                return Err(Error::invalid(cause));
            }
        }
        Ok(self.signals_beyond(stored).build()?)
    }

    pub(super) fn signals_beyond(&self, stored: &Schema) -> SchemaBuilder {
        let mut builder = Schema::builder();
        for (name, kind) in &self.kinds {
            if !stored.signals().iter().any(|signal| signal.name() == name) {
                builder = builder.signal(Signal::new(name).kind(kind));
            }
        }
        builder
    }

    /// Takes in the rows after the first `imported`.
    fn check(&mut self, file: &EventFile<'_>, imported: u64, bad_rows: &mut BadRows) -> Result<()> {
        if imported == file.rows() || bad_rows.are_enough_to_refuse() {
            return Ok(());
        }
        file.require_clear_numbers()?;
        let mut rows = 0;
        file.read(Some(Step::Checking), |row| {
            rows += 1;
            if rows <= imported {
                return Ok(Flow::Continue);
            }
            let mapped = match file.event(row) {
                Ok(mapped) => mapped,
                Err(error) => return Ok(bad_rows.add(error)),
            };
            self.count_entity(mapped.entity);
            self.add_signal(&mapped)?;
            self.time_forms.entry(mapped.signal.to_string()).or_default().see(mapped.moment);
            if self.largest.as_ref().is_none_or(|largest| mapped.bytes > largest.bytes) {
                self.largest = Some(LargestEvent {
                    event: mapped.event,
                    file: file.name().to_owned(),
                    place: row.place,
                    bytes: mapped.bytes,
                });
            }
            Ok(Flow::Continue)
        })
    }

    #[inline]
    fn count_entity(&mut self, entity: EntityId) {
        // Fibonacci hashing spreads ids that are consecutive numbers.
        let bit = entity.get().wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - COUNTED_BITS);
        self.entity_bits[bit as usize / 64] |= 1 << (bit % 64);
    }

    #[inline]
    fn add_signal(&mut self, row: &EventRow<'_>) -> Result<()> {
        let EventRow { signal, signal_spelling, kind, .. } = row;
        if !signal_spelling.is_ascii() || signal_spelling.starts_with(['+', '-']) {
            self.check_lossy_spelling(signal, signal_spelling)?;
        }
        match self.kinds.get(&**signal) {
            Some(first) if first == kind => Ok(()),
            Some(first) => Err(Error::invalid(format!(
                "signal {signal} is about two kinds, {first} and {kind}"
            ))),
            None if self.kinds.len() == limits::SIGNALS => Err(Error::invalid(message!(
                "there are more signals than the limit of 4,096; choose the column with ",
                Setting::Signal,
                ", or give ",
                Setting::SignalName,
            ))),
            None => {
                self.kinds.insert(signal.to_string(), kind.to_string());
                Ok(())
            }
        }
    }

    /// Signs and words in other alphabets keep only their length in a name, so different ones would
    /// be merged, if not by this import then by a later one.
    fn check_lossy_spelling(&mut self, signal: &str, spelling: &str) -> Result<()> {
        if !spelling.bytes().any(|byte| byte.is_ascii_alphanumeric()) {
            return Err(unfit_for_a_name(format!("{spelling:?} cannot name a signal"), spelling));
        }
        let spelling = spelling.to_lowercase();
        let first =
            self.lossy_spellings.entry(signal.to_owned()).or_insert_with(|| spelling.clone());
        if *first != spelling {
            let clash = format!("{first:?} and {spelling:?} would both become the signal {signal}");
            return Err(unfit_for_a_name(clash, &spelling));
        }
        Ok(())
    }
}

fn unfit_for_a_name(fault: String, word: &str) -> Error {
    Error::invalid(message!(
        fault,
        ", since a name has only a to z, digits and _; give it one with ",
        Setting::RenameSignal(word.to_owned()),
        ", or give ",
        Setting::SignalName,
        " to keep the column as a field",
    ))
}
