//! A condition on entities' records, for a ranking to filter by.

use std::ops::ControlFlow;

use super::Executor;
use super::scan::Scan;
use crate::cold::{BaseTable, ColdTier, RecordRow, ScannedRow};
use crate::model::codec::Decoded;
use crate::model::{EntityId, Result, Timestamp};
use crate::query::group::Loader;
use crate::query::plan::{COUNT, ENTITY, Plan};
use crate::query::syntax::{Expr, Select};
use crate::scalar::{Datum, Verdict};

pub(crate) struct RecordFilter {
    plan: Plan,
    kind: String,
}

impl Executor<'_> {
    pub(crate) fn record_filter(
        &self,
        kind: &str,
        condition: &Expr,
        takes_any_field: bool,
        now: Timestamp,
    ) -> Result<RecordFilter> {
        let select = Select {
            from: "records".into(),
            filter: Some(condition.clone()),
            takes_any_field,
            ..Select::default()
        };
        Ok(RecordFilter { plan: self.bind_at(&select, Some(now))?, kind: kind.to_owned() })
    }

    /// Every entity that the filter takes, unless it may take some that have no record.
    pub(crate) fn matches(&self, filter: &RecordFilter) -> Result<Option<Vec<EntityId>>> {
        let RecordFilter { plan, kind } = filter;
        if plan.reads(ENTITY) || self.cold.sound(filter.judge("", None))? {
            return Ok(None);
        }
        let snapshot = self.snapshot(plan, BaseTable::Records)?;
        let scan = Scan::new(&snapshot, plan, self.may_go_on);
        let found = scan.share(|_| {
            let mut found = Vec::new();
            scan.each(|fact, row| {
                if fact.kind == kind && Verdict::of(&plan.filter, row) == Verdict::Taken {
                    found.push(fact.entity);
                }
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(found)
        })?;
        Ok(Some(found.concat()))
    }
}

impl RecordFilter {
    pub(crate) fn takes(&self, cold: &ColdTier, entity: EntityId) -> Result<bool> {
        let text = match self.plan.reads(ENTITY) {
            true => cold.name(&self.kind, entity)?.unwrap_or_else(|| entity.to_string()),
            false => String::new(),
        };
        let judged = cold.record(&self.kind, entity, |record| self.judge(&text, Some(record)))?;
        judged.map_or_else(|| cold.sound(self.judge(&text, None)), Ok)
    }

    fn judge(&self, entity: &str, record: Option<RecordRow<'_>>) -> Decoded<bool> {
        let loader = Loader::new(&self.plan);
        let (mut row, blank) = (loader.blank(), RecordRow { updates: 0, fields: &[] });
        loader.load(
            &ScannedRow::record(&self.kind, EntityId::new(0), record.unwrap_or(blank)),
            &mut row,
        )?;
        row[ENTITY] = Datum::text(entity);
        if record.is_none() {
            row[COUNT] = Datum::Null;
        }
        Ok(Verdict::of(&self.plan.filter, &row[..]) == Verdict::Taken)
    }
}
