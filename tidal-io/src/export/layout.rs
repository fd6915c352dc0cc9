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

use crate::arrow::note_on_mixed;
use crate::mapping::{EXACT_COLUMN, Exact, ID_COLUMN};
use crate::output::{Column, SeenTypes, ValueType};
use crate::report::{Error, Message, Result};
use crate::scalars::numbers::is_point_zero;
use crate::scalars::words::{is_like, trim};

/// Further fields go without a column, so that an import takes the file.
const MAX_FIELD_COLUMNS: usize = 1024;

/// What the rows are written as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Target {
    /// CSV or JSON, which do not tell a time from a text.
    Text,
    Parquet,
    /// A table is read far more often than imported, so its columns show every value unrounded.
    Arrow,
}

impl Target {
    /// Whether a field's column gets this value.
    fn shows(self, value: &Value) -> bool {
        reads_back(value) || (self == Self::Arrow && *value != Value::Null)
    }
}

/// Whether an import would read a cell as this value. An empty text would be no field at all.
fn reads_back(value: &Value) -> bool {
    match value {
        Value::Float(number) => number.is_finite(),
        Value::Text(text) => !text.is_empty(),
        _ => ValueType::of(value).is_some(),
    }
}

/// Gathers what all the events have.
pub(super) struct LayoutBuilder {
    target: Target,
    fields: BTreeMap<String, SeenTypes>,
    /// The first field that could not have a column.
    without_column: Option<String>,
    has_ids: bool,
    needs_exact: bool,
}

impl LayoutBuilder {
    pub(super) fn new(target: Target) -> Self {
        let fields = BTreeMap::new();
        Self { target, fields, without_column: None, has_ids: false, needs_exact: false }
    }

    pub(super) fn see(&mut self, signal: &Signal, entity: &Entity, event: &StoredEvent) {
        self.has_ids |= event.id.is_some();
        self.needs_exact = self.needs_exact || !exact_but_fields(signal, entity, event).is_empty();
        for (name, value) in &event.fields {
            self.see_field(name, value);
        }
    }

    fn see_field(&mut self, name: &str, value: &Value) {
        self.needs_exact |= !reads_back(value);
        if !self.target.shows(value) {
            return;
        }
        if let Some(types) = self.fields.get_mut(name) {
            types.see(value);
        } else if self.fields.len() < MAX_FIELD_COLUMNS && can_name_a_column(name) {
            self.fields.entry(name.to_owned()).or_default().see(value);
        } else {
            self.needs_exact = true;
            self.without_column.get_or_insert_with(|| name.to_owned());
        }
    }

    /// What a reader of the plain columns should know.
    pub(super) fn notes(&self) -> Vec<Message> {
        let mixed = self.fields.iter().filter_map(|(name, &types)| note_on_mixed(name, types));
        let hidden = self.without_column.iter().map(|name| {
            Message::from(format!(
                "some fields, such as {name:?}, cannot have a column, and are only in \
                 {EXACT_COLUMN}, as JSON"
            ))
        });
        mixed.chain(hidden).collect()
    }

    pub(super) fn build(self) -> Layout {
        let target = self.target;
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
            let value_type = if target == Target::Arrow { types.exact() } else { types.nearest() };
            let value_type = value_type.unwrap_or(ValueType::Text);
            let is_lost_time = target == Target::Text && value_type == ValueType::Time;
            let is_exact = !types.is_mixed() && !is_lost_time;
            has_exact |= !is_exact;
            let column = columns.len();
            columns.push(Column::new(&name, value_type));
            fields.insert(name, FieldColumn { column, value_type, is_exact });
        }
        if has_exact {
            columns.push(Column::new(EXACT_COLUMN, ValueType::Text));
        }
        Layout { target, columns, fields, has_ids, has_exact }
    }
}

fn can_name_a_column(field: &str) -> bool {
    trim(field) == field && field != ID_COLUMN && field != EXACT_COLUMN
}

pub(super) struct Layout {
    target: Target,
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
                Some(field) if field.is_exact && reads_back(&value) => {
                    row.push((field.column, value))
                }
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
        let value_type = ValueType::of(value).filter(|_| self.target.shows(value))?;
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
