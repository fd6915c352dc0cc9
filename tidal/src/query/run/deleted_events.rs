//! Finding the events that a `DELETE` selects, and recounting views without them.
//!
//! The first scan decodes only what the condition reads, on several threads, and finds the series. The
//! second reads those series whole.

use std::ops::ControlFlow;

use foldhash::HashSet;

use super::executor::Executor;
use super::scan::Scan;
use crate::cold::{BaseTable, RetentionBounds, ScannedRow, Selection, StoreVersion};
use crate::model::{EntityId, Result, Tier, Timestamp};
use crate::query::plan::{Plan, slot};
use crate::query::syntax::Select;
use crate::query::views::ViewCorrection;
use crate::scalar::Verdict;

const EVENTS: BaseTable = BaseTable::Tier(Tier::Raw);

/// The condition of a `DELETE FROM events`.
pub(crate) struct EventFilter(Plan);

/// What the first scan has found.
#[derive(Default)]
pub(crate) struct Matches {
    pub(crate) events: u64,
    /// The events that the condition could not judge, for a value of the wrong type.
    pub(crate) skipped: u64,
    entities: HashSet<EntityId>,
}

impl Executor<'_> {
    /// Binds a `DELETE`, if it is of events.
    pub(crate) fn event_filter(&self, select: &Select) -> Result<Option<EventFilter>> {
        let plan = self.bind(select)?.plan;
        Ok((plan.base_table == Some(EVENTS)).then_some(EventFilter(plan)))
    }

    /// The notes on the signals that a filter names, and on the events that it cannot reach.
    pub(crate) fn notes_on_delete(
        &self,
        EventFilter(plan): &EventFilter,
        store: &StoreVersion<'_>,
    ) -> Result<Vec<String>> {
        let mut notes = self.notes_on_names(plan)?;
        notes.extend(self.cutoff_within(plan, store).map(|cutoff| {
            format!(
                "events before {cutoff} have expired and are beyond a delete's reach, so any that \
                 match still count in scores, totals and rollups"
            )
        }));
        Ok(notes)
    }

    /// The raw cutoff, if the filter might have taken events that have expired.
    fn cutoff_within(&self, plan: &Plan, store: &StoreVersion<'_>) -> Option<Timestamp> {
        let selection = self.selection(plan, EVENTS);
        let layouts = self.cold.layouts();
        let plain = layouts.catalog().plain();
        let mut signals = plain.filter(|declared| selection.takes_owner(&declared.signal.name));
        let cutoff = signals.find_map(|declared| {
            RetentionBounds::of(store.log_totals(), declared.id).lost_before(Tier::Raw)
        })?;
        (*selection.times.start() < cutoff.start()).then(|| cutoff.start())
    }

    pub(crate) fn find_matches(
        &self,
        EventFilter(plan): &EventFilter,
        store: &StoreVersion<'_>,
    ) -> Result<Matches> {
        let snapshot = store.table(self.selection(plan, EVENTS))?;
        let scan = Scan::new(&snapshot, plan, self.may_go_on);
        let by_thread = scan.in_parallel(|_| {
            let mut found = Matches::default();
            scan.for_each_row(|row, slots| {
                match Verdict::of(&plan.filter, slots) {
                    Verdict::Taken => {
                        found.events += 1;
                        found.entities.insert(row.entity);
                    }
                    Verdict::Skipped => found.skipped += 1,
                    Verdict::Refused => {}
                }
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(found)
        })?;
        let mut all = Matches::default();
        for found in by_thread {
            all.events += found.events;
            all.skipped += found.skipped;
            all.entities.extend(found.entities);
        }
        Ok(all)
    }

    /// Hands each of the matches to `visit`, with its id and all its fields, and to each view.
    pub(crate) fn visit_matches(
        &self,
        EventFilter(plan): &EventFilter,
        store: &StoreVersion<'_>,
        matches: &Matches,
        views: &mut [ViewCorrection],
        mut visit: impl FnMut(&ScannedRow<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut entities = Vec::from_iter(matches.entities.iter().copied());
        entities.sort_unstable();
        let snapshot = store.table(Selection {
            entities: Some(entities),
            fields: None,
            needs_names: true,
            ..self.selection(plan, EVENTS)
        })?;
        let needs_text = views.iter().any(|view| view.plan().reads(slot::ENTITY));
        Scan::new(&snapshot, plan, self.may_go_on).for_each_row(|row, slots| {
            if Verdict::of(&plan.filter, slots) != Verdict::Taken {
                return Ok(ControlFlow::Continue(()));
            }
            let mut text = String::new();
            if needs_text {
                let name = snapshot.name(row.kind, row.entity)?;
                text = name.unwrap_or_else(|| row.entity.to_string());
            }
            for view in &mut *views {
                snapshot.decoded(view.take(row, &text))?;
            }
            visit(row)?;
            Ok(ControlFlow::Continue(()))
        })
    }

    /// Adds the events of `store` to the groups that a view cannot subtract from.
    pub(crate) fn recount(
        &self,
        view: &mut ViewCorrection,
        store: &StoreVersion<'_>,
    ) -> Result<()> {
        if !view.needs_recount() {
            return Ok(());
        }
        let plan = view.plan().clone();
        let snapshot = store.table(self.selection(&plan, EVENTS))?;
        let scan = Scan::new(&snapshot, &plan, self.may_go_on);
        let by_thread = scan.in_parallel(|_| {
            let mut recount = view.recount();
            scan.for_each_row(|_, slots| {
                recount.push(slots);
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(recount.finish())
        })?;
        for groups in by_thread {
            view.add_recounted(groups);
        }
        Ok(())
    }
}
