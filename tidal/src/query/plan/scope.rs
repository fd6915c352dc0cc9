//! The tables that a query can name, and their columns.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{COUNT, ENTITY, FIRST_FIELD, KIND, SIGNAL, Source, TIME, WEIGHT, position_in};
use crate::cold::{BaseTable, ColdTier, FieldOwner};
use crate::model::{Error, Result, Tier, Timestamp};
use crate::query::syntax::{Name, Place};
use crate::query::views::View;
use crate::scalar::Type;
use crate::scalar::suggest::unknown;

pub(crate) const TABLES: [(&str, BaseTable); 4] = [
    ("events", BaseTable::Tier(Tier::Raw)),
    ("records", BaseTable::Records),
    ("hourly", BaseTable::Tier(Tier::Hourly)),
    ("daily", BaseTable::Tier(Tier::Daily)),
];

/// What names are resolved against.
pub(crate) struct Catalog<'a> {
    pub(crate) cold: &'a ColdTier,
    pub(crate) views: &'a [Arc<View>],
    /// A view has no such time.
    pub(crate) now: Option<Timestamp>,
}

impl Catalog<'_> {
    pub(crate) fn source(&self, name: &Name) -> Result<Source> {
        if let Some(&(_, base_table)) =
            TABLES.iter().find(|(t, _)| t.eq_ignore_ascii_case(&name.text))
        {
            return Ok(Source::BaseTable(base_table));
        }
        let view = self.views.iter().find(|view| view.name.eq_ignore_ascii_case(&name.text));
        view.cloned().map(Source::View).ok_or_else(|| {
            let views = self.views.iter().map(|view| view.name.as_str());
            let known = TABLES.iter().map(|(table, _)| *table).chain(views);
            Error::query(unknown("table", &name.text, known), name.place)
        })
    }
}

/// The columns of one table.
pub(super) struct Scope {
    /// Each name, with its slot and type. A field gets its slot when it is first used.
    columns: Vec<(String, Option<usize>, Type)>,
    /// Whether any name is taken for a field, as when the table has no rows to judge by.
    pub(super) is_open: bool,
    takes_fields: bool,
    /// How many of the last columns only views have named.
    unseen: usize,
    pub(super) fields: Vec<String>,
}

impl Scope {
    pub(super) fn of(source: &Source, catalog: &Catalog<'_>) -> Self {
        let base_table = match source {
            Source::BaseTable(base_table) => *base_table,
            Source::View(view) => {
                let columns = view.plan.columns.iter().zip(0..);
                let columns =
                    columns.map(|(c, slot)| (c.name().to_owned(), Some(slot), c.holds)).collect();
                return Self {
                    columns,
                    is_open: false,
                    takes_fields: false,
                    unseen: 0,
                    fields: Vec::new(),
                };
            }
        };
        let (time, signal) = (("time", TIME, Type::Time), ("signal", SIGNAL, Type::Text));
        let (entity, number) =
            (("entity", ENTITY, Type::Text), |name, slot| (name, slot, Type::Number));
        let (built_in, carrier) = match base_table {
            BaseTable::Tier(Tier::Raw) => {
                (vec![time, signal, entity, number("weight", WEIGHT)], Some(FieldOwner::Events))
            }
            BaseTable::Tier(_) => {
                (vec![time, signal, entity, number("count", COUNT), number("sum", WEIGHT)], None)
            }
            BaseTable::Records => (
                vec![("kind", KIND, Type::Text), entity, number("updates", COUNT)],
                Some(FieldOwner::Records),
            ),
        };
        let mut columns: Vec<_> = built_in
            .into_iter()
            .map(|(name, slot, holds)| (name.to_owned(), Some(slot), holds))
            .collect();
        let (mut is_open, mut unseen) = (false, 0);
        if let Some(carrier) = carrier {
            let seen = catalog.cold.field_names(carrier);
            let log_totals = catalog.cold.log_totals();
            let has_rows = if base_table == BaseTable::Records {
                log_totals.records > 0
            } else {
                !log_totals.signals.is_empty()
            };
            is_open = !has_rows && seen.iter().next().is_none();
            let viewed =
                catalog.views.iter().filter(|view| view.plan.base_table() == Some(base_table));
            let viewed = viewed.flat_map(|view| &view.plan.fields).map(String::as_str);
            let is_unseen =
                |name: &&str| !seen.iter().any(|other| other.eq_ignore_ascii_case(name));
            let viewed = BTreeSet::from_iter(viewed.filter(is_unseen));
            unseen = viewed.len();
            let names = seen.iter().chain(viewed);
            columns.extend(names.map(|name| (name.to_owned(), None, Type::Any)));
        }
        Self { columns, is_open, takes_fields: carrier.is_some(), unseen, fields: Vec::new() }
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.iter().map(|(name, ..)| name.as_str())
    }

    /// The columns that `*` stands for.
    pub(super) fn starred(&self) -> impl Iterator<Item = &str> {
        self.names().take(self.columns.len() - self.unseen)
    }

    /// The slot and the type of a column, by its name in any case unless two differ only in that.
    pub(super) fn column(&mut self, name: &str, place: Place) -> Result<Option<(usize, Type)>> {
        let exact = self.columns.iter().position(|(other, ..)| other == name);
        let mut alike =
            (0..self.columns.len()).filter(|&at| self.columns[at].0.eq_ignore_ascii_case(name));
        let at = match (exact, alike.next(), alike.next()) {
            (Some(at), ..) | (None, Some(at), None) => at,
            (None, None, _) => return Ok(None),
            (None, Some(a), Some(b)) => {
                let (a, b) = (&self.columns[a].0, &self.columns[b].0);
                return Err(Error::query(
                    format!("the column {name:?} could be {a:?} or {b:?}"),
                    place,
                ));
            }
        };
        let (name, slot, holds) = &self.columns[at];
        let slot =
            slot.unwrap_or_else(|| FIRST_FIELD + position_in(&mut self.fields, name.clone()));
        Ok(Some((slot, *holds)))
    }

    /// The slot of a field that no row may have had. Unless it is `meant`, that needs a table that
    /// has had no rows.
    pub(super) fn unseen(&mut self, name: &str, meant: bool) -> Option<usize> {
        (self.is_open || (meant && self.takes_fields))
            .then(|| FIRST_FIELD + position_in(&mut self.fields, name.to_owned()))
    }
}
