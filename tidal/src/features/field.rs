//! A record's field as a feature, such as `item.price`.

use std::sync::Arc;

use super::feature::Feature;
use crate::cold::{ColdTier, FieldOwner};
use crate::derived::Input;
use crate::keying::{Keys, Projection, RecordCache, RecordColumn};
use crate::model::{DEFAULT_KIND, Result, Timestamp, Value};
use crate::schema::Catalog;

const NANOS_PER_SECOND: f64 = 1e9;

/// What a feature's name has turned out to mean.
pub(super) enum Meaning<'a> {
    OfSignal(Feature),
    Field { kind: &'a str, field: &'a str },
}

/// What names are looked up in.
#[derive(Clone, Copy)]
pub(crate) struct Vocabulary<'a> {
    pub(crate) catalog: &'a Catalog,
    pub(crate) cold: &'a ColdTier,
    pub(crate) records: &'a RecordCache,
}

impl Vocabulary<'_> {
    /// A signal's own feature wins over a field. A field that no record has yet is missing, unless
    /// the name is more likely a mistyped feature of a signal.
    pub(super) fn meaning_of(self, name: &str) -> Result<Meaning<'_>> {
        let of_signal = name.parse::<Feature>();
        if let Some((kind, field)) = name.split_once('.').filter(|(_, field)| !field.is_empty()) {
            let is_signal = self.catalog.find(kind).is_some();
            let may_be_mistyped = is_signal || (of_signal.is_ok() && field.contains('.'));
            if !(is_signal && of_signal.is_ok())
                && (!may_be_mistyped || self.has_field(field))
                && self.has_kind(kind)?
            {
                return Ok(Meaning::Field { kind, field });
            }
        }
        of_signal.map(Meaning::OfSignal)
    }

    /// Whether any record has had this field.
    pub(super) fn has_field(self, field: &str) -> bool {
        self.cold.field_names(FieldOwner::Records).iter().any(|name| name == field)
    }

    fn has_kind(self, kind: &str) -> Result<bool> {
        let is_of_kind =
            |input: &Input| matches!(input, Input::Record { kind: other, .. } if other == kind);
        Ok(kind == DEFAULT_KIND
            || self.catalog.named().any(|declared| declared.signal.kind == kind)
            || self.catalog.derived().any(|(_, rule)| rule.inputs().any(is_of_kind))
            || self.records.has_kind(self.cold, kind)?)
    }
}

/// A field, and where in a row of output its value goes.
pub(super) struct FieldColumn {
    pub(super) index: usize,
    pub(super) field: String,
    column: Arc<RecordColumn>,
}

impl FieldColumn {
    pub(super) fn new(index: usize, kind: &str, field: &str, records: &RecordCache) -> Self {
        let column = records.column(kind, Projection::Field(field.to_owned()));
        Self { index, field: field.to_owned(), column }
    }

    /// Fills its column of `out`, which has a row of `width` values for each candidate.
    pub(super) fn read(
        &self,
        cold: &ColdTier,
        keys: Keys<'_>,
        time: Timestamp,
        out: &mut [f64],
        width: usize,
    ) -> Result<()> {
        let mut values = out.chunks_exact_mut(width).map(|row| &mut row[self.index]);
        if let Keys::OneEach(entities) = keys {
            return self.column.each(cold, entities, time, |cell| {
                if let Some(value) = values.next() {
                    *value = number_of(&cell.value);
                }
            });
        }
        // The context names the entity, or has a null for it.
        let Keys::Shared { series: entity, .. } = keys else {
            debug_assert!(false, "a candidate has one record");
            return Ok(());
        };
        let mut number = f64::NAN;
        self.column.each(cold, entity, time, |cell| number = number_of(&cell.value))?;
        values.for_each(|value| *value = number);
        Ok(())
    }
}

#[inline]
fn number_of(value: &Value) -> f64 {
    match *value {
        Value::Int(whole) => whole as f64,
        Value::Float(float) => float,
        Value::Bool(truth) => truth.into(),
        Value::Time(time) => time.as_nanos() as f64 / NANOS_PER_SECOND,
        Value::Null | Value::Text(_) => f64::NAN,
    }
}
