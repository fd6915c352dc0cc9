//! The tables that a query can name, and the names of their columns.
//!
//! Fields have no schema. A name is known if some row has had it, or if a view reads it, and any
//! other name is refused as a likely slip. A field gets its slot when a query first uses it, so a
//! scan decodes only the fields that matter.

use std::collections::BTreeSet;

use super::grouping::intern;
use super::logical::Plan;
use super::slot;
use crate::cold::BaseTable;
use crate::model::{Error, Result, Tier};
use crate::scalar::{Bound, Place, Type};

pub(crate) const BASE_TABLES: [(&str, BaseTable); 4] = [
    ("events", BaseTable::Tier(Tier::Raw)),
    ("records", BaseTable::Records),
    ("hourly", BaseTable::Tier(Tier::Hourly)),
    ("daily", BaseTable::Tier(Tier::Daily)),
];

pub(crate) fn base_table_named(wanted: &str) -> Option<BaseTable> {
    let (_, table) = BASE_TABLES.iter().find(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
    Some(*table)
}

/// What is known of the fields of `events` or of `records`.
pub(crate) struct KnownFields<'a> {
    /// The names that rows have had.
    pub(crate) in_rows: Vec<&'a str>,
    /// The names that the table's views read.
    pub(crate) in_views: Vec<&'a str>,
    pub(crate) has_rows: bool,
}

struct ScopeColumn {
    name: String,
    /// A field has none of its own.
    slot: Option<usize>,
    holds: Type,
}

impl ScopeColumn {
    fn fixed(name: &str, slot: usize, holds: Type) -> Self {
        Self { name: name.to_owned(), slot: Some(slot), holds }
    }

    fn field(name: &str) -> Self {
        Self { name: name.to_owned(), slot: None, holds: Type::Any }
    }
}

/// The columns of the table or the view that one query reads.
pub(crate) struct Scope<'a> {
    base_table: Option<BaseTable>,
    view: Option<&'a Plan>,
    columns: Vec<ScopeColumn>,
    /// How many of the first columns `*` stands for. The rest are fields that only views have
    /// named.
    starred: usize,
    has_fields: bool,
    /// Whether any name at all is taken for a field.
    is_open: bool,
    /// The fields that have been used, in order of slot.
    used_fields: Vec<String>,
}

impl<'a> Scope<'a> {
    /// The columns of a view with this plan.
    pub(crate) fn of_view(view: &'a Plan) -> Self {
        let columns = view.columns.iter().enumerate();
        let columns =
            columns.map(|(slot, column)| ScopeColumn::fixed(column.name(), slot, column.holds()));
        Self { view: Some(view), ..Self::of_columns(columns.collect()) }
    }

    /// The built-in columns of a table.
    pub(crate) fn of_table(table: BaseTable) -> Self {
        let columns = match table {
            BaseTable::Tier(Tier::Raw) => vec![
                ScopeColumn::fixed("time", slot::TIME, Type::Time),
                ScopeColumn::fixed("signal", slot::SIGNAL, Type::Text),
                ScopeColumn::fixed("entity", slot::ENTITY, Type::Text),
                ScopeColumn::fixed("weight", slot::WEIGHT, Type::Number),
            ],
            BaseTable::Tier(_) => vec![
                ScopeColumn::fixed("time", slot::TIME, Type::Time),
                ScopeColumn::fixed("signal", slot::SIGNAL, Type::Text),
                ScopeColumn::fixed("entity", slot::ENTITY, Type::Text),
                ScopeColumn::fixed("count", slot::COUNT, Type::Number),
                ScopeColumn::fixed("sum", slot::WEIGHT, Type::Number),
            ],
            BaseTable::Records => vec![
                ScopeColumn::fixed("kind", slot::KIND, Type::Text),
                ScopeColumn::fixed("entity", slot::ENTITY, Type::Text),
                ScopeColumn::fixed("updates", slot::COUNT, Type::Number),
            ],
        };
        Self { base_table: Some(table), ..Self::of_columns(columns) }
    }

    fn of_columns(columns: Vec<ScopeColumn>) -> Self {
        Self {
            base_table: None,
            view: None,
            starred: columns.len(),
            columns,
            has_fields: false,
            is_open: false,
            used_fields: Vec::new(),
        }
    }

    /// Adds the fields of a table that has them.
    pub(crate) fn with_fields(mut self, known: KnownFields<'_>) -> Self {
        self.has_fields = true;
        // A table that has had no rows gives nothing to judge a name by.
        self.is_open = !known.has_rows && known.in_rows.is_empty();

        self.columns.extend(known.in_rows.iter().copied().map(ScopeColumn::field));
        self.starred = self.columns.len();

        let is_in_rows =
            |name: &str| known.in_rows.iter().any(|had| had.eq_ignore_ascii_case(name));
        let only_in_views: BTreeSet<&str> =
            known.in_views.iter().copied().filter(|name| !is_in_rows(name)).collect();
        self.columns.extend(only_in_views.into_iter().map(ScopeColumn::field));
        self
    }

    /// From here on, any unknown name is a field.
    pub(super) fn open(&mut self) {
        self.is_open = true;
    }

    pub(super) fn base_table(&self) -> Option<BaseTable> {
        self.base_table
    }

    /// The plan of the view that is read, if one is.
    pub(super) fn view(&self) -> Option<&'a Plan> {
        self.view
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|column| column.name.as_str())
    }

    /// The names that `*` stands for.
    pub(super) fn starred(&self) -> impl Iterator<Item = &str> {
        self.names().take(self.starred)
    }

    /// The known column of this name.
    pub(super) fn column(&mut self, name: &str, place: Place) -> Result<Option<Bound>> {
        let Some(position) = self.position_of(name, place)? else { return Ok(None) };
        let column = &self.columns[position];
        let slot = match column.slot {
            Some(slot) => slot,
            None => slot::FIRST_FIELD + intern(&mut self.used_fields, column.name.clone()),
        };
        Ok(Some(Bound::slot(slot, column.holds)))
    }

    /// An exact match wins. Otherwise case is ignored, unless that fits two columns.
    fn position_of(&self, name: &str, place: Place) -> Result<Option<usize>> {
        if let Some(exact) = self.names().position(|other| other == name) {
            return Ok(Some(exact));
        }
        let mut alike =
            self.names().enumerate().filter(|(_, other)| other.eq_ignore_ascii_case(name));
        let Some((position, first)) = alike.next() else { return Ok(None) };
        if let Some((_, second)) = alike.next() {
            let reason = format!("the column {name:?} could be {first:?} or {second:?}");
            return Err(Error::query(reason, place));
        }
        Ok(Some(position))
    }

    /// A field for a bare name that is not known, if this scope takes any name.
    pub(super) fn unknown_field(&mut self, name: &str) -> Option<Bound> {
        if self.is_open { self.field(name) } else { None }
    }

    /// The field of exactly this name, known or not, if the table has fields.
    pub(super) fn field(&mut self, name: &str) -> Option<Bound> {
        if !self.has_fields && !self.is_open {
            return None;
        }
        let slot = slot::FIRST_FIELD + intern(&mut self.used_fields, name.to_owned());
        Some(Bound::slot(slot, Type::Any))
    }

    pub(super) fn into_used_fields(self) -> Vec<String> {
        self.used_fields
    }
}
