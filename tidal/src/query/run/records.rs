//! Conditions on records that other parts of the database act on: the records that a `DELETE`
//! selects, and the entities that a top list is limited to.

use std::ops::ControlFlow;

use super::executor::Executor;
use super::scan::Scan;
use crate::cold::{BaseTable, ColdTier, RecordRow, ScannedRow};
use crate::model::codec::Decoded;
use crate::model::{EntityId, Error, Result, Timestamp};
use crate::query::group::SlotFiller;
use crate::query::plan::{Plan, slot};
use crate::query::syntax::Select;
use crate::scalar::{Datum, Expr, Verdict};

/// A condition on the records of one kind. An entity with no record is judged as if its fields and
/// its `updates` were null.
pub(crate) struct RecordFilter {
    plan: Plan,
    kind: String,
}

impl Executor<'_> {
    /// Hands the kind, the entity and the packed fields of each selected record to `visit`. Returns
    /// how many records were skipped for a value of the wrong type.
    pub(crate) fn each_record(
        &self,
        select: &Select,
        mut visit: impl FnMut(&str, EntityId, &[u8]),
    ) -> Result<u64> {
        let plan = self.bind(select)?.plan;
        if plan.base_table != Some(BaseTable::Records) {
            let reason = "only records can be deleted; to remove an entity's events, erase it";
            return Err(Error::query(reason, select.from.place));
        }
        let snapshot = self.snapshot(&plan, BaseTable::Records)?;
        let mut skipped = 0;
        Scan::new(&snapshot, &plan, self.may_go_on).for_each_row(|row, slots| {
            match Verdict::of(&plan.filter, slots) {
                Verdict::Taken => visit(row.kind, row.entity, row.fields),
                Verdict::Skipped => skipped += 1,
                Verdict::Refused => {}
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(skipped)
    }

    /// Binds a condition over `records`. With `takes_any_field`, an unknown name is null and not an
    /// error.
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
        let plan = self.bind_at(&select, Some(now))?.plan;
        Ok(RecordFilter { plan, kind: kind.to_owned() })
    }

    /// Every entity that the filter takes. This is `None` if it may take some that have no record,
    /// which a scan of the records would miss.
    pub(crate) fn matches(&self, filter: &RecordFilter) -> Result<Option<Vec<EntityId>>> {
        let RecordFilter { plan, kind } = filter;
        if plan.reads(slot::ENTITY) || self.cold.sound(filter.holds_for("", None))? {
            return Ok(None);
        }
        let snapshot = self.snapshot(plan, BaseTable::Records)?;
        let scan = Scan::new(&snapshot, plan, self.may_go_on);
        let found_by_thread = scan.in_parallel(|_| {
            let mut found = Vec::new();
            scan.for_each_row(|row, slots| {
                if row.kind == kind && Verdict::of(&plan.filter, slots) == Verdict::Taken {
                    found.push(row.entity);
                }
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(found)
        })?;
        Ok(Some(found_by_thread.concat()))
    }
}

impl RecordFilter {
    /// Whether it takes one entity, whose record is looked up.
    pub(crate) fn takes(&self, cold: &ColdTier, entity: EntityId) -> Result<bool> {
        let text = if self.plan.reads(slot::ENTITY) {
            cold.name(&self.kind, entity)?.unwrap_or_else(|| entity.to_string())
        } else {
            String::new()
        };
        match cold.record(&self.kind, entity, |record| self.holds_for(&text, Some(record)))? {
            Some(holds) => Ok(holds),
            None => cold.sound(self.holds_for(&text, None)),
        }
    }

    fn holds_for(&self, entity_text: &str, record: Option<RecordRow<'_>>) -> Decoded<bool> {
        let no_record = RecordRow { updates: 0, fields: &[] };
        // The id fills no slot, so any will do.
        let row = ScannedRow::record(&self.kind, EntityId::new(0), record.unwrap_or(no_record));
        let filler = SlotFiller::new(&self.plan);
        let mut slots = filler.empty_slots();
        filler.fill(&row, &mut slots)?;
        slots[slot::ENTITY] = Datum::text(entity_text);
        if record.is_none() {
            slots[slot::COUNT] = Datum::Null;
        }
        Ok(Verdict::of(&self.plan.filter, &slots[..]) == Verdict::Taken)
    }
}
