//! The columns of an export, and the row of an event.
//!
//! ```text
//! time | signal | entity | weight | event_id | a column for each field, by name | _tidal
//!                                   if any has one                                if any needs it
//! ```
//!
//! The last column holds whatever the others would not give back exactly, such as a field whose
//! values are of several types.

use std::collections::BTreeMap;

use tidal::{DEFAULT_KIND, Entity, Signal, StoredEvent, Value};

use crate::mapping::{EXACT_COLUMN, Exact, ID_COLUMN};
use crate::output::{Column, ValueType};
use crate::report::{Error, Result};
use crate::scalars::numbers::is_point_zero;
use crate::scalars::words::{is_like, trim};

/// Further fields go without a column, so that an import takes the file.
const MAX_FIELD_COLUMNS: usize = 1024;

/// The type of a value that a cell can hold. An empty text would read back as no field at all.
fn type_in_a_cell(value: &Value) -> Option<ValueType> {
    match value {
        Value::Float(number) if !number.is_finite() => None,
        Value::Text(text) if text.is_empty() => None,
        _ => ValueType::of(value),
    }
}

/// Gathers what all the events have.
#[derive(Default)]
pub(super) struct LayoutBuilder {
    fields: BTreeMap<String, FieldTypes>,
    has_ids: bool,
    needs_exact: bool,
}

struct FieldTypes {
    joined: ValueType,
    is_mixed: bool,
}

impl LayoutBuilder {
    pub(super) fn see(&mut self, signal: &Signal, entity: &Entity, event: &StoredEvent) {
        self.has_ids |= event.id.is_some();
        self.needs_exact = self.needs_exact || !exact_but_fields(signal, entity, event).is_empty();
        for (name, value) in &event.fields {
            self.see_field(name, value);
        }
    }

    fn see_field(&mut self, name: &str, value: &Value) {
        let Some(value_type) = type_in_a_cell(value) else {
            self.needs_exact = true;
            return;
        };
        if let Some(types) = self.fields.get_mut(name) {
            types.is_mixed |= types.joined != value_type;
            types.joined = types.joined.join(value_type);
        } else if self.fields.len() < MAX_FIELD_COLUMNS && can_name_a_column(name) {
            self.fields.insert(name.to_owned(), FieldTypes { joined: value_type, is_mixed: false });
        } else {
            self.needs_exact = true;
        }
    }

    /// `can_hold_times` says whether the format tells a time from a text.
    pub(super) fn build(self, can_hold_times: bool) -> Layout {
        let mut columns = vec![
            Column::new("time", ValueType::Time),
            Column::new("signal", ValueType::Text),
            Column::new("entity", ValueType::Text),
            Column::new("weight", ValueType::Float),
        ];
        // An empty column of ids keeps a field with a name like it from being taken for one.
        let has_ids = self.has_ids || self.fields.keys().any(|name| is_like(name, ID_COLUMN));
        if has_ids {
            columns.push(Column::new(ID_COLUMN, ValueType::Text));
        }
        let mut has_exact = self.needs_exact;
        let mut fields = BTreeMap::new();
        for (name, types) in self.fields {
            let is_exact = !types.is_mixed && (can_hold_times || types.joined != ValueType::Time);
            has_exact |= !is_exact;
            let column = columns.len();
            columns.push(Column::new(&name, types.joined));
            fields.insert(name, FieldColumn { column, value_type: types.joined, is_exact });
        }
        if has_exact {
            columns.push(Column::new(EXACT_COLUMN, ValueType::Text));
        }
        Layout { columns, fields, has_ids, has_exact }
    }
}

fn can_name_a_column(field: &str) -> bool {
    trim(field) == field && field != ID_COLUMN && field != EXACT_COLUMN
}

pub(super) struct Layout {
    columns: Vec<Column>,
    fields: BTreeMap<String, FieldColumn>,
    has_ids: bool,
    has_exact: bool,
}

struct FieldColumn {
    column: usize,
    value_type: ValueType,
    /// Whether the column alone gives its values back.
    is_exact: bool,
}

impl Layout {
    pub(super) fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// How many of its columns are fields.
    pub(super) fn field_count(&self) -> usize {
        self.fields.len()
    }

    /// The values that an event has, in order and each after its column. In a column whose fields are
    /// of several types, each keeps its own.
    ///
    /// An event that was written after the layout was made may not fit it, and then this fails.
    pub(super) fn row(
        &self,
        signal: &Signal,
        entity: &Entity,
        event: StoredEvent,
    ) -> Result<Vec<(usize, Value)>> {
        let mut exact = exact_but_fields(signal, entity, &event);
        let built_in = [
            event.time.into(),
            signal.name().into(),
            entity.to_string().into(),
            event.weight.into(),
        ];
        let mut row = Vec::from_iter(built_in.into_iter().enumerate());
        if self.has_ids {
            row.push((row.len(), event.id.into()));
        } else if event.id.is_some() {
            return Err(outgrown());
        }

        for (name, value) in event.fields {
            match self.column_for(&name, &value) {
                Some(field) if field.is_exact => row.push((field.column, value)),
                Some(field) => {
                    row.push((field.column, value.clone()));
                    exact.fields.insert(name, value.into());
                }
                None => {
                    exact.fields.insert(name, value.into());
                }
            }
        }
        if !exact.is_empty() {
            if !self.has_exact {
                return Err(outgrown());
            }
            row.push((self.columns.len() - 1, exact.to_json()?.into()));
        }
        debug_assert!(row.is_sorted_by(|a, b| a.0 < b.0), "fields are in order of name");
        Ok(row)
    }

    /// A field's column, if it has one that can hold this value.
    fn column_for(&self, name: &str, value: &Value) -> Option<&FieldColumn> {
        let field = self.fields.get(name)?;
        let value_type = type_in_a_cell(value)?;
        (!field.is_exact || field.value_type == value_type).then_some(field)
    }
}

fn outgrown() -> Error {
    Error::invalid("an event that was written during the export does not fit its columns")
}

/// What the plain columns lose of an event: its kind, and the spaces or the `.0` of its entity or its id.
fn exact_but_fields(signal: &Signal, entity: &Entity, event: &StoredEvent) -> Exact {
    let if_changed = |text: Option<&str>| {
        text.filter(|&text| trim(text) != text || is_point_zero(text)).map(str::to_owned)
    };
    let kind = signal.entity_kind();
    Exact {
        kind: (kind != DEFAULT_KIND).then(|| kind.to_owned()),
        entity: if_changed(entity.text()),
        id: if_changed(event.id.as_deref()),
        fields: BTreeMap::new(),
    }
}
