//! The columns of an export, and the row of an event.

use std::collections::BTreeMap;

use anyhow::Result;
use tidal::{Entity, Signal, StoredEvent, Value};
use tidal_io::input::{DEFAULT_KIND, ID_COLUMN, is_like, trim};
use tidal_io::{EXACT_COLUMN, Exact};

/// Further fields go without a column, so that `import` takes the file.
const MAX_FIELD_COLUMNS: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Type {
    Bool,
    Int,
    Float,
    Text,
    Time,
}

impl Type {
    /// That of a value that a cell can hold. An empty text would read back as no field at all.
    fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Bool(_) => Some(Self::Bool),
            Value::Int(_) => Some(Self::Int),
            Value::Float(number) if number.is_finite() => Some(Self::Float),
            Value::Text(text) if !text.is_empty() => Some(Self::Text),
            Value::Time(_) => Some(Self::Time),
            _ => None,
        }
    }
}

/// What all the events have.
#[derive(Default)]
pub(super) struct Survey {
    /// The type that holds each field's values, and whether they are of several.
    fields: BTreeMap<String, (Type, bool)>,
    has_ids: bool,
    needs_exact: bool,
}

pub(super) struct Layout {
    pub(super) columns: Vec<(String, Type)>,
    /// Each field's column, and whether that alone gives its values back.
    fields: BTreeMap<String, (usize, bool)>,
    has_ids: bool,
    needs_exact: bool,
}

/// All but the fields.
fn exact_parts(signal: &Signal, entity: &Entity, event: &StoredEvent) -> Exact {
    let if_padded = |text: Option<&str>| text.filter(|&text| trim(text) != text).map(str::to_owned);
    let kind = Some(signal.entity_kind()).filter(|&kind| kind != DEFAULT_KIND).map(str::to_owned);
    Exact {
        kind,
        entity: if_padded(entity.text()),
        id: if_padded(event.id.as_deref()),
        ..Exact::default()
    }
}

impl Survey {
    pub(super) fn see(&mut self, signal: &Signal, entity: &Entity, event: &StoredEvent) {
        self.has_ids |= event.id.is_some();
        self.needs_exact = self.needs_exact || !exact_parts(signal, entity, event).is_empty();
        for (name, value) in &event.fields {
            let has_room = self.fields.len() < MAX_FIELD_COLUMNS;
            let is_usable = || trim(name) == name && name != ID_COLUMN && name != EXACT_COLUMN;
            match (Type::of(value), self.fields.get_mut(name)) {
                (Some(own), Some((common, _))) if own == *common => {}
                (Some(Type::Int | Type::Float), Some(column @ (Type::Int | Type::Float, _))) => {
                    *column = (Type::Float, true)
                }
                (Some(_), Some(column)) => *column = (Type::Text, true),
                (Some(own), None) if has_room && is_usable() => {
                    _ = self.fields.insert(name.clone(), (own, false))
                }
                _ => self.needs_exact = true,
            }
        }
    }

    pub(super) fn into_layout(self, can_hold_times: bool) -> Layout {
        // An empty column of ids keeps a field with a name like it from being taken for one.
        let has_ids = self.has_ids || self.fields.keys().any(|name| is_like(name, ID_COLUMN));
        let own = [
            ("time", Type::Time),
            ("signal", Type::Text),
            ("entity", Type::Text),
            ("weight", Type::Float),
        ];
        let own = own.into_iter().chain(has_ids.then_some((ID_COLUMN, Type::Text)));
        let (mut columns, mut fields) =
            (Vec::from_iter(own.map(|(name, own)| (name.to_owned(), own))), BTreeMap::new());
        for (name, (common, is_mixed)) in self.fields {
            fields.insert(
                name.clone(),
                (columns.len(), !is_mixed && (can_hold_times || common != Type::Time)),
            );
            columns.push((name, common));
        }
        let needs_exact = self.needs_exact || fields.values().any(|&(_, is_enough)| !is_enough);
        columns.extend(needs_exact.then(|| (EXACT_COLUMN.to_owned(), Type::Text)));
        Layout { columns, fields, has_ids, needs_exact }
    }
}

impl Layout {
    /// A value for each column. In one whose fields are of several types, each keeps its own.
    pub(super) fn row(
        &self,
        signal: &Signal,
        entity: &Entity,
        event: StoredEvent,
    ) -> Result<Vec<Value>> {
        let (mut exact, mut row) =
            (exact_parts(signal, entity, &event), Vec::with_capacity(self.columns.len()));
        row.extend([
            event.time.into(),
            signal.name().into(),
            entity.to_string().into(),
            event.weight.into(),
        ]);
        row.extend(self.has_ids.then(|| Value::from(event.id)));
        row.resize(self.columns.len(), Value::Null);
        for (name, value) in event.fields {
            let column = self.fields.get(&name).filter(|_| Type::of(&value).is_some());
            if !column.is_some_and(|&(_, is_enough)| is_enough) {
                exact.fields.insert(name, value.clone().into());
            }
            if let Some(&(at, _)) = column {
                row[at] = value;
            }
        }
        if self.needs_exact && !exact.is_empty() {
            row[self.columns.len() - 1] = serde_json::to_string(&exact)?.into();
        }
        Ok(row)
    }
}
