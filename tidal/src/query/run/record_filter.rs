//! The condition on records that a top list is limited by, and what it could not judge.

use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::executor::Executor;
use super::scan::Scan;
use super::watch::Watch;
use crate::cold::{BaseTable, ColdTier, RecordRow, ScannedRow};
use crate::model::codec::Decoded;
use crate::model::{EntityId, Result, Timestamp};
use crate::query::group::SlotFiller;
use crate::query::plan::{Plan, slot};
use crate::query::syntax::Select;
use crate::scalar::{Datum, Expr, Truth, Verdict};

/// A condition on the records of one kind. An entity with no record is judged as if its fields and
/// its `updates` were null.
pub(crate) struct RecordFilter {
    plan: Plan,
    kind: String,
    watch: Watch,
    /// How many records only a value of the wrong type has kept out.
    skipped: AtomicU64,
    /// The slots that were to blame in the first of them.
    blamed: OnceLock<Vec<usize>>,
}

impl Executor<'_> {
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
        Ok(RecordFilter {
            watch: Watch::of(&plan),
            plan,
            kind: kind.to_owned(),
            skipped: AtomicU64::new(0),
            blamed: OnceLock::new(),
        })
    }

    /// Every entity that the filter takes. This is `None` if it may take some that have no record,
    /// which a scan of the records would miss.
    pub(crate) fn matches(&self, filter: &RecordFilter) -> Result<Option<Vec<EntityId>>> {
        let RecordFilter { plan, kind, .. } = filter;
        if plan.reads(slot::ENTITY) || self.cold.sound(filter.holds_for("", None))? {
            return Ok(None);
        }
        let snapshot = self.snapshot(plan, BaseTable::Records)?;
        let scan = Scan::new(&snapshot, plan, self.may_go_on);
        let found_by_thread = scan.in_parallel(|_| {
            let mut found = Vec::new();
            scan.for_each_row(|row, slots| {
                if row.kind == kind && filter.judge(slots) {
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
            return Ok(Verdict::of(&self.plan.filter, &slots[..]) == Verdict::Taken);
        }
        Ok(self.judge(&slots))
    }

    /// Whether it takes a record. One that it cannot judge is counted.
    #[inline]
    fn judge(&self, record: &[Datum<'_>]) -> bool {
        self.watch.see(record);
        let verdict = Verdict::of(&self.plan.filter, record);
        if verdict == Verdict::Skipped {
            self.skipped.fetch_add(1, Relaxed);
            self.blamed.get_or_init(|| self.blame(record));
        }
        verdict == Verdict::Taken
    }

    fn blame(&self, record: &[Datum<'_>]) -> Vec<usize> {
        let mut slots = Vec::new();
        for condition in &self.plan.filter {
            if condition.eval(record).truth() == Truth::Wrong {
                condition.blame(record, &mut slots);
            }
        }
        slots
    }

    /// Starts its counts again, for a search that will come to the same records once more.
    pub(crate) fn reset_counts(&self) {
        self.skipped.store(0, Relaxed);
        self.watch.reset();
    }

    pub(crate) fn skipped(&self) -> u64 {
        self.skipped.load(Relaxed)
    }

    /// Some fields that had values of the wrong type, in order.
    pub(crate) fn mistyped_fields(&self) -> Vec<String> {
        let blamed = self.blamed.get().filter(|_| self.skipped() > 0).into_iter().flatten();
        let mut fields = Vec::from_iter(self.watch.mistyped_fields().map(str::to_owned));
        for slot in blamed {
            let field = slot.checked_sub(slot::FIRST_FIELD);
            fields.extend(field.and_then(|field| self.plan.fields.get(field)).cloned());
        }
        fields.sort_unstable();
        fields.dedup();
        fields
    }

    pub(crate) fn notes(&self) -> Vec<String> {
        self.watch.notes()
    }
}
