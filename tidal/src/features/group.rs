//! The features that are read under the same keys, which are found once for them all.

use super::addends::Addends;
use super::field::FieldColumn;
use super::ratio::Ratio;
use super::signal::{Column, Reading, SignalReader};
use crate::derived::{Input, Part, Rule, id_fields};
use crate::keying::{BoundKeys, KeyFinder, KeyRoom, Keys, RecordCache, Request, Subject};
use crate::model::{DEFAULT_KIND, EntityId, Result};
use crate::schema::{Declared, Signal};

/// What a group's features are keyed by.
#[derive(Clone, PartialEq)]
pub(super) struct KeyedBy {
    pub(super) kind: String,
    pub(super) parts: Vec<Part>,
}

impl KeyedBy {
    pub(super) fn entity_of(kind: &str) -> Self {
        Self { kind: kind.to_owned(), parts: vec![Part::entity()] }
    }

    pub(super) fn of(declared: &Declared) -> Self {
        let kind = &declared.signal.kind;
        match &declared.rule {
            Some(rule) => Self { kind: kind.clone(), parts: rule.parts.clone() },
            None => Self::entity_of(kind),
        }
    }

    /// An item is always the candidate, and an entity of another kind is the context's. But where a
    /// key has both `entity` and the field of its kind, as in who follows whom, they are two entities.
    pub(super) fn subject(&self, or_candidate: bool) -> Subject {
        let fields = id_fields(&self.kind);
        let is_id_field =
            |input: &Input| matches!(input, Input::Field(name) if fields.contains(name));
        let has_id_field = self.parts.iter().flat_map(|part| &part.formula.inputs).any(is_id_field);
        if self.kind == DEFAULT_KIND || has_id_field {
            return Subject::Candidate;
        }
        Subject::Named { fields, or_candidate }
    }
}

/// Whether no context can put another entity in the candidate's place.
pub(crate) fn is_about_candidate(signal: &Signal) -> bool {
    let mut keyed_by = KeyedBy::entity_of(&signal.kind);
    if let Ok(rule) = Rule::bind(&signal.definition) {
        keyed_by.parts = rule.parts;
    }
    keyed_by.subject(true) == Subject::Candidate
}

/// The features of one signal, which share one look at each series.
pub(super) struct SignalColumns {
    /// Its position in the catalog.
    pub(super) signal: usize,
    pub(super) addends: Addends,
}

pub(super) struct KeyGroup {
    pub(super) keyed_by: KeyedBy,
    pub(super) subject: Subject,
    pub(super) finder: KeyFinder,
    /// Its first feature, which an error names.
    pub(super) first_feature: String,
    pub(super) signals: Vec<SignalColumns>,
    pub(super) ratios: Vec<Ratio>,
    pub(super) fields: Vec<FieldColumn>,
}

impl KeyGroup {
    pub(super) fn new(
        keyed_by: KeyedBy,
        subject: Subject,
        feature: &str,
        records: &RecordCache,
    ) -> Self {
        Self {
            finder: KeyFinder::new(&keyed_by.parts, &keyed_by.kind, subject.clone(), records),
            keyed_by,
            subject,
            first_feature: feature.to_owned(),
            signals: Vec::new(),
            ratios: Vec::new(),
            fields: Vec::new(),
        }
    }

    /// Fills its columns of `out`, which has a row of `width` values for each candidate.
    #[inline]
    pub(super) fn read(
        &self,
        reading: Reading<'_>,
        keys: Keys<'_>,
        out: &mut [f64],
        width: usize,
        room: &mut Vec<f64>,
    ) -> Result<()> {
        let Reading { cache, tables, admission, when } = reading;
        for SignalColumns { signal, addends } in &self.signals {
            let reader = SignalReader::new(cache, tables, *signal, admission);
            reader.read_keys(addends, when, keys, out, width, room)?;
        }
        for ratio in &self.ratios {
            ratio.read(reading, keys, out, room)?;
        }
        for field in &self.fields {
            field.read(cache.cold(), keys, when.time_of_records(), out, width)?;
        }
        Ok(())
    }
}

/// Adds a column to the features of the signal at a position in the catalog.
pub(super) fn add_column(signals: &mut Vec<SignalColumns>, signal: usize, column: Column) {
    // The features of one signal usually come together, so the search starts at the end.
    let position = signals.iter().rposition(|each| each.signal == signal).unwrap_or_else(|| {
        signals.push(SignalColumns { signal, addends: Addends::default() });
        signals.len() - 1
    });
    signals[position].addends.push(column);
}

/// The series that a read of one signal takes together for one candidate.
pub(crate) fn series_of(
    declared: &Declared,
    candidate: EntityId,
    request: Request<'_>,
    records: &RecordCache,
) -> Result<Vec<EntityId>> {
    let keyed_by = KeyedBy::of(declared);
    let finder = KeyFinder::new(&keyed_by.parts, &keyed_by.kind, keyed_by.subject(true), records);
    finder.check(request.context, &declared.signal.name)?;
    let room = &mut KeyRoom::default();
    Ok(finder.find(request, &BoundKeys::default(), &[candidate], room)?.of(0).to_vec())
}
