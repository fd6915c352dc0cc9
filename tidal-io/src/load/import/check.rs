//! Trying every row before any is written, and what that finds.

use std::collections::BTreeMap;

use tidal::{EntityId, Event, Schema, SchemaBuilder, Signal, limits};

use super::compare::Comparison;
use super::past::{Likeness, Mode, Past, Treatment};
use super::provenance::TimeForms;
use super::signals::StoredSignals;
use super::span::Span;
use crate::formats::Flow;
use crate::mapping::{BadRows, EventFile, EventRow};
use crate::report::{Error, Place, Result, Setting, Step, message};

/// Entities are counted by the bits that their hashes set, of two to this power.
const COUNTED_BITS: u32 = 21;

/// What the open rows of an import hold, which are those that no earlier import took.
pub(super) struct Contents {
    /// Each signal's kind.
    kinds: BTreeMap<String, String>,
    /// For each signal whose name loses some of its spelling, that spelling in lower case.
    lossy_spellings: BTreeMap<String, String>,
    entity_bits: Vec<u64>,
    largest: Option<LargestEvent>,
    /// One for each file.
    pub(super) findings: Vec<Findings>,
}

/// The event that takes the most room.
pub(super) struct LargestEvent {
    pub(super) event: Event,
    pub(super) file: String,
    pub(super) place: Place,
    bytes: usize,
}

/// What one file's rows after the settled ones are like.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) signals: BTreeMap<String, SignalFindings>,
    pub(super) open_rows: u64,
    pub(super) open_rows_with_ids: u64,
    /// The open rows that an earlier import put in a signal that has since lost all its events.
    pub(super) revived_rows: u64,
    /// The open rows that an import with another filter may have taken.
    pub(super) refiltered_rows: u64,
    /// How the flags compare, if any rows were taken.
    pub(super) likeness: Option<Likeness>,
    /// Bad rows that an earlier import has already left out.
    pub(super) old_bad_rows: u64,
}

#[derive(Default)]
pub(super) struct SignalFindings {
    pub(super) open: Option<Span>,
    pub(super) taken: Option<Span>,
    pub(super) time_forms: TimeForms,
}

/// Checks and describes each file. `pasts` has one for each. A `comparison` is given the rows that have ids.
pub(super) fn check_files(
    files: &mut [EventFile<'_>],
    pasts: &[&Past],
    signals: &StoredSignals,
    skips_bad: bool,
    comparison: Option<&mut Comparison>,
) -> Result<Contents> {
    let mut checker = Checker { contents: Contents::new(), signals, comparison };
    let mut bad_rows = BadRows::new(skips_bad);
    let mut rows = 0;
    for (index, (file, past)) in files.iter_mut().zip(pasts).enumerate() {
        // The rows that are not checked again may have had bad ones left out.
        if (1..file.rows()).contains(&past.settled) {
            file.retype_without_bad_rows()?;
        }
        let bad_before = bad_rows.count();
        let mut findings = checker.check(index, file, past, &mut bad_rows)?;
        // With its signal dropped a file is imported anew, and that goes for its bad rows too. And
        // if all its rows are bad, it is the flags that are at fault.
        let has_good_rows = !findings.signals.is_empty();
        if findings.old_bad_rows > 0 && (findings.revived_rows > 0 || !has_good_rows) {
            count_old_bad_rows(file, past, &mut bad_rows)?;
        }
        let leaves_out_rows = findings.old_bad_rows > 0 || bad_rows.count() > bad_before;
        let may_go_on = skips_bad || bad_rows.count() == 0;
        if leaves_out_rows && may_go_on && findings.has_work(file, past) {
            file.retype_without_bad_rows()?;
            if let Some(comparison) = &mut checker.comparison {
                comparison.forget_rows();
            }
            findings = checker.check(index, file, past, &mut BadRows::new(true))?;
        }
        checker.contents.findings.push(findings);
        rows += file.rows();
        file.describe();
    }
    bad_rows.refuse_any(rows)?;
    Ok(checker.contents)
}

impl Findings {
    /// Whether the file has rows to write, or to record as read.
    pub(super) fn has_work(&self, file: &EventFile<'_>, past: &Past) -> bool {
        self.open_rows > 0 || past.consumed < file.rows()
    }

    #[inline]
    fn add_open_row(&mut self, number: u64, past: &Past, treatment: Treatment, row: &EventRow<'_>) {
        self.open_rows += 1;
        self.open_rows_with_ids += u64::from(row.event.given_id().is_some());
        if past.mode == Mode::Plain {
            self.revived_rows += u64::from(treatment == Treatment::Add && number <= past.consumed);
            self.refiltered_rows += u64::from(treatment == Treatment::AddIfNew);
        }
        self.see(&row.signal, |signal| {
            signal.open = Some(Span::at(row.moment.time).and(signal.open));
            signal.time_forms.see(row.moment);
        });
    }

    /// The name is copied only for a signal's first row.
    #[inline]
    fn see(&mut self, signal: &str, update: impl FnOnce(&mut SignalFindings)) {
        match self.signals.get_mut(signal) {
            Some(found) => update(found),
            None => update(self.signals.entry(signal.to_owned()).or_default()),
        }
    }
}

struct Checker<'a> {
    contents: Contents,
    signals: &'a StoredSignals,
    comparison: Option<&'a mut Comparison>,
}

impl Checker<'_> {
    /// Takes in the rows after the settled ones.
    fn check(
        &mut self,
        index: usize,
        file: &EventFile<'_>,
        past: &Past,
        bad_rows: &mut BadRows,
    ) -> Result<Findings> {
        let mut findings = Findings::default();
        if past.settled == file.rows() || bad_rows.are_enough_to_refuse() {
            return Ok(findings);
        }
        if past.consumed < file.rows() {
            file.require_clear_numbers()?;
        }
        let mut number = 0;
        file.read(Some(Step::Checking), |row| {
            number += 1;
            if number <= past.settled || !file.sheet().passes(row) {
                return Ok(Flow::Continue);
            }
            let mapped = match file.event(row) {
                Ok(mapped) => mapped,
                Err(error) if number > past.reported() => return Ok(bad_rows.add(error)),
                Err(_) => {
                    findings.old_bad_rows += 1;
                    return Ok(Flow::Continue);
                }
            };
            let treatment = past.treatment(number, &mapped, self.signals);
            let at = Span::at(mapped.moment.time);
            if let Treatment::Taken(likeness) = treatment {
                findings.likeness = findings.likeness.max(Some(likeness));
                findings.see(&mapped.signal, |signal| signal.taken = Some(at.and(signal.taken)));
                return Ok(Flow::Continue);
            }
            self.require_comparable(past, treatment, &mapped)
                .map_err(|error| error.at(row.place).in_file(file.name()))?;
            self.contents.add_signal(&mapped)?;
            self.contents.count_entity(mapped.entity);
            findings.add_open_row(number, past, treatment, &mapped);
            if let Some(comparison) = &mut self.comparison {
                comparison.add_if_it_has_an_id(index, number, &mapped)?;
            }
            let largest = &mut self.contents.largest;
            if largest.as_ref().is_none_or(|largest| mapped.bytes > largest.bytes) {
                *largest = Some(LargestEvent {
                    event: mapped.event,
                    file: file.name().to_owned(),
                    place: row.place,
                    bytes: mapped.bytes,
                });
            }
            Ok(Flow::Continue)
        })?;
        if findings.open_rows > 0 {
            file.require_clear_numbers()?;
        }
        Ok(findings)
    }

    /// Refuses a row that is to be added only if it is new, where nothing can tell whether it is.
    #[inline]
    fn require_comparable(
        &self,
        past: &Past,
        treatment: Treatment,
        row: &EventRow<'_>,
    ) -> Result<()> {
        if treatment == Treatment::Unknowable {
            return Err(Error::invalid(message!(
                "an import with another ",
                Setting::Filter(None),
                " may have taken this row, and its other flags differ too; ",
                Setting::OnlyNew,
                " adds the rows that equal no stored event, and ",
                Setting::Replace,
                " puts them in place of what is stored",
            )));
        }
        // An import that is resumed passed this check at first, and the expired events are its own.
        if treatment == Treatment::AddIfNew
            && past.mode != Mode::Replace
            && !past.is_resumed
            && self.signals.may_have_expired_in(&row.signal, Span::at(row.moment.time))
            && let Some(cutoff) = self.signals.raw_cutoff()
        {
            return Err(Error::invalid(message!(
                format!("the events of {} before {cutoff} are no longer kept raw, ", row.signal),
                "so nothing tells whether this row is among them; leave such rows out with ",
                Setting::Filter(None),
                ", or add every row with ",
                Setting::Again,
            )));
        }
        Ok(())
    }
}

/// Counts the bad rows among those that an earlier import consumed.
fn count_old_bad_rows(file: &EventFile<'_>, past: &Past, bad_rows: &mut BadRows) -> Result<()> {
    let mut number = 0;
    file.read(Some(Step::Checking), |row| {
        number += 1;
        if number > past.consumed {
            return Ok(Flow::Stop);
        }
        Ok(match file.sheet().passes(row).then(|| file.event(row)) {
            Some(Err(error)) => bad_rows.add(error),
            _ => Flow::Continue,
        })
    })
}

impl Contents {
    fn new() -> Self {
        Self {
            kinds: BTreeMap::new(),
            lossy_spellings: BTreeMap::new(),
            entity_bits: vec![0; (1 << COUNTED_BITS) / u64::BITS as usize],
            largest: None,
            findings: Vec::new(),
        }
    }

    /// About how many entities there are, up to a million. Beyond that it is too low.
    pub(super) fn entities(&self) -> u64 {
        self.entity_bits.iter().map(|bits| u64::from(bits.count_ones())).sum()
    }

    pub(super) fn largest(&self) -> Option<&LargestEvent> {
        self.largest.as_ref()
    }

    /// In order.
    pub(super) fn signals(&self) -> impl Iterator<Item = &str> {
        self.kinds.keys().map(String::as_str)
    }

    pub(super) fn span(&self) -> Option<Span> {
        let signals = self.findings.iter().flat_map(|findings| findings.signals.values());
        Span::around(signals.filter_map(|signal| signal.open))
    }

    pub(super) fn time_forms(&self) -> BTreeMap<&str, TimeForms> {
        let mut all = BTreeMap::<&str, TimeForms>::new();
        for (name, signal) in self.findings.iter().flat_map(|findings| &findings.signals) {
            if signal.open.is_some() {
                all.entry(name).or_default().merge(signal.time_forms);
            }
        }
        all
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
