//! What the database asks of the engine: each statement, from its names to its result.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::scan::Scan;
use super::{Executor, Force};
use crate::cold::{BaseTable, TableSnapshot};
use crate::model::{EntityId, Error, Result, Tier, Timestamp, Value, check_word};
use crate::query::group::Feeder;
use crate::query::plan::{self, Catalog, Plan, Source, TABLES};
use crate::query::rows::{Row, Rows};
use crate::query::syntax::{Name, Select};
use crate::query::views::{Track, View};
use crate::scalar::suggest::unknown;
use crate::scalar::{Datum, Verdict, key};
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
    pub(super) fn bind_at(&self, select: &Select, now: Option<Timestamp>) -> Result<Plan> {
        plan::bind(select, &Catalog { cold: self.cold, views: &self.views.built(), now })
    }

    pub(super) fn bind(&self, select: &Select) -> Result<Plan> {
        self.bind_at(select, Some(self.clock.now()))
    }

    pub(crate) fn select(&self, select: &Select, force: &Force) -> Result<Rows> {
        self.run(&self.bind(select)?.into(), force)
    }

    /// Hands the kind, the entity and the packed fields of each selected record to `visit`.
    /// Returns how many were skipped.
    pub(crate) fn each_record(
        &self,
        select: &Select,
        mut visit: impl FnMut(&str, EntityId, &[u8]),
    ) -> Result<u64> {
        let plan = self.bind(select)?;
        if plan.base_table() != Some(BaseTable::Records) {
            let reason = "only records can be deleted; to remove an entity's events, erase it";
            return Err(Error::query(reason, select.from.place));
        }
        let (snapshot, mut skipped) = (self.snapshot(&plan, BaseTable::Records)?, 0);
        Scan::new(&snapshot, &plan, self.may_go_on).each(|fact, row| {
            match Verdict::of(&plan.filter, row) {
                Verdict::Taken => visit(fact.kind, fact.entity, fact.fields),
                verdict => skipped += u64::from(verdict == Verdict::Skipped),
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(skipped)
    }

    pub(super) fn view(&self, name: &Name) -> Result<Arc<View>> {
        self.views.named(&name.text).ok_or_else(|| {
            let views = self.views.built();
            Error::query(
                unknown("view", &name.text, views.iter().map(|view| &*view.name)),
                name.place,
            )
        })
    }

    pub(crate) fn list_views(&self) -> Vec<ViewInfo> {
        let describe = |view: Arc<View>| {
            let (groups, track) = {
                let body = view.body.read();
                (body.groups.len() as u64, body.track)
            };
            let equals_scan = track.equals_scan(self.cold.cutoffs());
            ViewInfo { name: view.name.clone(), sql: view.sql.clone(), groups, equals_scan }
        };
        self.views.built().into_iter().map(describe).collect()
    }

    pub(crate) fn has_view(&self, name: &Name) -> bool {
        self.views.named(&name.text).is_some()
    }

    /// Builds a view. While what `hold_writes` gives is held, no frame is under way.
    pub(crate) fn build_view<H>(
        &self,
        name: &Name,
        select: &Select,
        hold_writes: impl FnOnce() -> H,
    ) -> Result<()> {
        let (plan, base_table) = self.bind_view(name, select)?;
        // Each frame is then either in the snapshot or applied to the view, and never both.
        let held = hold_writes();
        let snapshot = self.snapshot(&plan, base_table);
        let view = self.views.add(name.text.clone(), select.to_string(), plan);
        drop(held);
        snapshot
            .and_then(|snapshot| self.fill(&view, &snapshot))
            .inspect_err(|_| self.views.remove(&view))
    }

    fn bind_view(&self, name: &Name, select: &Select) -> Result<(Plan, BaseTable)> {
        let refuse = |reason: String, name: &Name| Err(Error::query(reason, name.place));
        if let Err(error) = check_word("a view's name", &name.text) {
            return refuse(error.to_string(), name);
        } else if self.has_view(name) || TABLES.iter().any(|(table, _)| *table == name.text) {
            return refuse(format!("there is already a view or a table named {}", name.text), name);
        }
        let plan = self.bind_at(select, None)?;
        let base_table = match plan.source {
            Source::View(_) => return refuse("a view cannot read a view".to_owned(), &select.from),
            Source::BaseTable(base_table @ (BaseTable::Records | BaseTable::Tier(Tier::Raw))) => {
                base_table
            }
            Source::BaseTable(_) => {
                return refuse("a view must be over events or records".to_owned(), &select.from);
            }
        };
        let names = Vec::from_iter(plan.columns.iter().map(|column| column.name()));
        if plan.grouping.is_none() {
            return refuse("a view needs an aggregate or a GROUP BY".to_owned(), name);
        } else if let Some(at) = (1..names.len()).find(|&at| names[..at].contains(&names[at])) {
            return refuse(
                format!("the view has two columns named {:?}; give one an alias", names[at]),
                name,
            );
        }
        Ok((plan, base_table))
    }

    fn fill(&self, view: &View, snapshot: &TableSnapshot<'_>) -> Result<()> {
        let scan = Scan::new(snapshot, &view.plan, self.may_go_on);
        let parts = scan.share(|_| {
            let mut feeder = Feeder::new(&view.plan.filter, &view.grouping);
            let (mut groups, mut oldest) = (view.no_groups(), Timestamp::MAX);
            scan.each(|fact, row| {
                if feeder.feed(row, 1, &mut groups) {
                    oldest = oldest.min(fact.time);
                }
                Ok(ControlFlow::Continue(()))
            })?;
            Ok((groups, Track::of(&feeder, oldest)))
        })?;
        let whole = parts.into_iter().reduce(|mut whole, (groups, track)| {
            whole.0.merge(groups);
            whole.1.merge(track);
            whole
        });
        let (groups, track) = whole.unwrap_or_else(|| (view.no_groups(), Track::BLANK));
        view.complete(groups, track);
        Ok(())
    }

    pub(crate) fn remove_view(&self, name: &Name) -> Result<()> {
        self.view(name).map(|view| self.views.remove(&view))
    }

    /// One group of a view, by the values of its keys.
    pub(crate) fn group(
        &self,
        name: &str,
        keys: &mut dyn Iterator<Item = Value>,
    ) -> Result<Option<Row>> {
        let view = self.views.named(name).map_or_else(|| self.view(&name.into()), Ok)?;
        let grouping = view.plan.grouping.as_ref().unwrap_or(&view.grouping);
        let (mut key, mut given) = (Vec::with_capacity(32), 0);
        for value in keys {
            let is_text = grouping.keys.get(given).is_some_and(plan::is_always_text);
            match value {
                Value::Int(number) if is_text => {
                    key::put(&Datum::text(&number.to_string()), &mut key)
                }
                _ => key::put(&Datum::of(&value), &mut key),
            }
            given += 1;
        }
        if given != grouping.keys.len() {
            let wanted = grouping.keys.len();
            return Err(Error::invalid(format!(
                "the view {name} has {wanted} keys, and {given} were given"
            )));
        }
        let parts =
            Vec::from_iter(view.body.read().groups.get(&key).map(|(_, group)| group.clone()));
        let group = parts.into_iter().reduce(|mut all, next| {
            Arc::make_mut(&mut all).merge(Arc::unwrap_or_clone(next));
            all
        });
        let slots = match group {
            Some(group) => grouping
                .read(group.head.keys(grouping, &key).or_unreadable()?, |at| &group.states[at])?,
            None if given == 0 => grouping.read_no_rows()?,
            None => return Ok(None),
        };
        Ok(view
            .plan
            .project(&slots)
            .map(|values| Row { columns: view.plan.columns.clone(), values }))
    }
}
