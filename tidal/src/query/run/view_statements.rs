//! Creating, listing and dropping views, and reading one group of a view by its key.
//!
//! Creating and dropping change only memory. The caller holds [`Views::change`] around them, and
//! then runs the checkpoint that makes them durable.
//!
//! [`Views::change`]: crate::query::views::Views::change

use std::ops::ControlFlow;

use super::executor::{BoundQuery, Executor, Relation};
use super::output::project;
use super::scan::Scan;
use crate::cold::{BaseTable, TableSnapshot};
use crate::model::{Error, Result, Tier, Value, check_word};
use crate::query::group::slots_of_no_rows;
use crate::query::plan::{BASE_TABLES, Grouping, Plan, slot};
use crate::query::rows::Row;
use crate::query::syntax::{Name, Select};
use crate::query::views::View;
use crate::scalar::{Datum, key};
use crate::sort::Unreadable;

/// One materialized view.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ViewInfo {
    /// Its name.
    pub name: String,
    /// Its query, as SQL.
    pub sql: String,
    /// The groups that it holds in memory.
    pub groups: u64,
    /// Whether it has just the rows that a scan would find, so that the planner can use it. A view
    /// over events stops doing so when any of them expires or is erased.
    pub equals_scan: bool,
}

impl Executor<'_> {
    pub(crate) fn list_views(&self) -> Vec<ViewInfo> {
        let mut infos = Vec::new();
        for view in self.views.built() {
            let status = view.status();
            infos.push(ViewInfo {
                name: view.name().to_owned(),
                sql: view.sql().to_owned(),
                groups: status.groups as u64,
                equals_scan: status.provenance.equals_scan(self.cold.cutoffs()),
            });
        }
        infos
    }

    pub(crate) fn has_view(&self, name: &Name) -> bool {
        self.views.named(&name.text).is_some()
    }

    /// Builds a view while writes go on. `hold_writes` gives a guard during which no frame is under
    /// way, and that is held only to start.
    pub(crate) fn build_view<Guard>(
        &self,
        name: &Name,
        select: &Select,
        hold_writes: impl FnOnce() -> Guard,
    ) -> Result<()> {
        self.check_new_name(name)?;
        let BoundQuery { from, plan } = self.bind_at(select, None)?;
        let table = table_for_view(&from, &select.from)?;
        check_view_plan(&plan, name)?;

        // Each frame is then either in the snapshot or applied to the view, and never both.
        let writes_held = hold_writes();
        let snapshot = self.snapshot(&plan, table)?;
        let view = self.views.add(name.text.clone(), select.to_string(), plan);
        drop(writes_held);

        let outcome = self.fill_view(&view, &snapshot);
        if outcome.is_err() {
            self.views.remove(&view);
        }
        outcome
    }

    fn check_new_name(&self, name: &Name) -> Result<()> {
        if let Err(error) = check_word("a view's name", &name.text) {
            return Err(Error::query(error.to_string(), name.place));
        }
        let is_a_table = BASE_TABLES.iter().any(|&(table_name, _)| table_name == name.text);
        if is_a_table || self.has_view(name) {
            let reason = format!("there is already a view or a table named {}", name.text);
            return Err(Error::query(reason, name.place));
        }
        Ok(())
    }

    fn fill_view(&self, view: &View, snapshot: &TableSnapshot<'_>) -> Result<()> {
        let scan = Scan::new(snapshot, view.plan(), self.may_go_on);
        let builders = scan.in_parallel(|_| {
            let mut builder = view.builder();
            scan.for_each_row(|row, slots| {
                builder.push(row.time, slots);
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(builder)
        })?;
        view.complete(builders);
        Ok(())
    }

    pub(crate) fn remove_view(&self, name: &Name) -> Result<()> {
        let view = self.view(name)?;
        self.views.remove(&view);
        Ok(())
    }

    /// One group of a view, by the values of its keys. It is absent if it fails the view's
    /// `HAVING`.
    pub(crate) fn group(
        &self,
        name: &str,
        key_values: &mut dyn Iterator<Item = Value>,
    ) -> Result<Option<Row>> {
        let view = self.views.named(name).ok_or_else(|| self.unknown_view(&name.into()))?;
        let plan = view.plan();
        let grouping = plan.grouping.as_deref().unwrap_or(view.kept_grouping());
        let key = encode_group_key(name, grouping, key_values)?;
        let slots = match view.group(&key) {
            Some(group) => {
                let key_values = group.key_values(grouping, &key).or_unreadable()?;
                group.slots(grouping, key_values)?
            }
            None if grouping.keys.is_empty() => slots_of_no_rows(grouping)?,
            None => return Ok(None),
        };
        Ok(project(plan, &slots).map(|values| Row::new(plan.columns.clone(), values)))
    }
}

/// The table that a new view reads. Only events and records have writes for it to follow.
fn table_for_view(from: &Relation, name: &Name) -> Result<BaseTable> {
    let reason = match *from {
        Relation::BaseTable(table @ (BaseTable::Tier(Tier::Raw) | BaseTable::Records)) => {
            return Ok(table);
        }
        Relation::BaseTable(_) => "a view must be over events or records",
        Relation::View(_) => "a view cannot read a view",
    };
    Err(Error::query(reason, name.place))
}

fn check_view_plan(plan: &Plan, view: &Name) -> Result<()> {
    if plan.grouping.is_none() {
        return Err(Error::query("a view needs an aggregate or a GROUP BY", view.place));
    }
    for (position, column) in plan.columns.iter().enumerate() {
        let name = column.name();
        if plan.columns[..position].iter().any(|earlier| earlier.name() == name) {
            let reason = format!("the view has two columns named {name:?}; give one an alias");
            return Err(Error::query(reason, view.place));
        }
    }
    Ok(())
}

/// The key of the group that has these values. Where a key is always a text, as an entity is, a
/// whole number stands for its own spelling.
fn encode_group_key(
    view_name: &str,
    grouping: &Grouping,
    values: &mut dyn Iterator<Item = Value>,
) -> Result<Vec<u8>> {
    let mut key = Vec::with_capacity(32);
    let mut given = 0;
    for value in values {
        let is_text = grouping.keys.get(given).is_some_and(slot::is_always_text);
        match value {
            Value::Int(number) if is_text => key::put(&Datum::text(&number.to_string()), &mut key),
            _ => key::put(&Datum::of(&value), &mut key),
        }
        given += 1;
    }
    let wanted = grouping.keys.len();
    if given != wanted {
        let reason = format!("the view {view_name} has {wanted} keys, and {given} were given");
        return Err(Error::invalid(reason));
    }
    Ok(key)
}
