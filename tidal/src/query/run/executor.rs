//! What a statement has of the database, and how its names are looked up there.

use std::path::Path;
use std::sync::Arc;

use crate::cold::{BaseTable, ColdTier, FieldOwner, Selection, TableSnapshot};
use crate::model::{Clock, Error, Result, Tier, Timestamp};
use crate::query::plan::{self, BASE_TABLES, KnownFields, Plan, Scope, base_table_named};
use crate::query::syntax::{Name, Select};
use crate::query::views::{View, Views};
use crate::scalar::suggest::unknown;

/// All that one statement needs of the database. It has no state of its own.
pub(crate) struct Executor<'a> {
    pub(crate) cold: &'a ColdTier,
    pub(crate) views: &'a Views,
    pub(crate) clock: &'a dyn Clock,
    /// A scan asks this often, since closing waits for it and it may have a time limit.
    pub(crate) may_go_on: &'a (dyn Fn() -> Result<()> + Sync),
    /// The bytes of memory for groups and sorted rows, past which they are spilled.
    pub(crate) budget: usize,
    pub(crate) spill_folder: Option<&'a Path>,
}

/// What `FROM` names.
pub(super) enum Relation {
    BaseTable(BaseTable),
    View(Arc<View>),
}

/// A plan, and what it was bound over. That holds on to a view, even if it is dropped meanwhile.
pub(super) struct BoundQuery {
    pub(super) from: Relation,
    pub(super) plan: Plan,
}

impl Executor<'_> {
    pub(super) fn bind(&self, select: &Select) -> Result<BoundQuery> {
        self.bind_at(select, Some(self.clock.now()))
    }

    /// `now` is the value of `now()`. A view's own query has none.
    pub(super) fn bind_at(&self, select: &Select, now: Option<Timestamp>) -> Result<BoundQuery> {
        let views = self.views.built();
        let from = relation_named(&select.from, &views)?;
        let scope = match &from {
            Relation::BaseTable(table) => self.scope_of(*table, &views),
            Relation::View(view) => Scope::of_view(view.plan()),
        };
        let plan = plan::bind(select, scope, now)?;
        Ok(BoundQuery { from, plan })
    }

    fn scope_of(&self, table: BaseTable, views: &[Arc<View>]) -> Scope<'static> {
        let scope = Scope::of_table(table);
        let owner = match table {
            BaseTable::Tier(Tier::Raw) => FieldOwner::Events,
            BaseTable::Records => FieldOwner::Records,
            BaseTable::Tier(_) => return scope,
        };
        // The totals are read first, so that the names cover every row that they count.
        let log_totals = self.cold.log_totals();
        let has_rows = match owner {
            FieldOwner::Events => !log_totals.signals.is_empty(),
            FieldOwner::Records => log_totals.records > 0,
        };
        let names = self.cold.field_names(owner);

        let plans = views.iter().map(|view| view.plan());
        let over_table = plans.filter(|plan| plan.base_table == Some(table));
        let in_views = over_table.flat_map(|plan| &plan.fields).map(String::as_str).collect();
        scope.with_fields(KnownFields { in_rows: names.iter().collect(), in_views, has_rows })
    }

    /// The view of this name, or an error that suggests one.
    pub(super) fn view(&self, name: &Name) -> Result<Arc<View>> {
        self.views.named(&name.text).ok_or_else(|| self.unknown_view(name))
    }

    pub(super) fn unknown_view(&self, name: &Name) -> Error {
        let views = self.views.built();
        let known = views.iter().map(|view| view.name());
        Error::query(unknown("view", &name.text, known), name.place)
    }

    /// The part of a table that a plan must read.
    pub(super) fn selection(&self, plan: &Plan, table: BaseTable) -> Selection {
        plan.selection(table, self.cold.layouts().catalog())
    }

    pub(super) fn snapshot(&self, plan: &Plan, table: BaseTable) -> Result<TableSnapshot<'_>> {
        self.cold.table_snapshot(self.selection(plan, table))
    }
}

fn relation_named(name: &Name, views: &[Arc<View>]) -> Result<Relation> {
    if let Some(table) = base_table_named(&name.text) {
        return Ok(Relation::BaseTable(table));
    }
    if let Some(view) = views.iter().find(|view| view.is_named(&name.text)) {
        return Ok(Relation::View(view.clone()));
    }
    let tables = BASE_TABLES.iter().map(|&(table_name, _)| table_name);
    let known = tables.chain(views.iter().map(|view| view.name()));
    Err(Error::query(unknown("table", &name.text, known), name.place))
}
