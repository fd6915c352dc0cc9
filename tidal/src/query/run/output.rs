//! The end of a plan: the last filter, the columns, the sort and the page.
//!
//! Groups that need no sort are turned into rows as they are read. Everything else goes through the
//! external sort, as entries whose key is the sort key and whose value is the packed columns. That
//! includes rows with no `ORDER BY`, which must be copied out before their snapshot is dropped.
//!
//! The order is total, so that pages never overlap. Ties go by a group's key, or else by a row's
//! values.

use std::ops::ControlFlow;
use std::sync::Arc;

use crate::model::codec::Reader;
use crate::model::{Result, Value, fields};
use crate::query::plan::Plan;
use crate::query::rows::{QueryStats, ValueStream};
use crate::scalar::{Slots, Verdict, key};
use crate::sort::{Entries, Entry, Merge, Sorter, Spill, Unreadable};

/// The columns of a group, if it passes `HAVING`.
pub(super) fn project(plan: &Plan, slots: &[Value]) -> Option<Vec<Value>> {
    if Verdict::of(&plan.having, slots) != Verdict::Taken {
        return None;
    }
    Some(plan.outputs.iter().map(|term| term.eval(slots).into_value()).collect())
}

/// Turns the slots of groups, in order of key, into the rows of the result.
pub(super) fn rows_of_groups(
    plan: &Arc<Plan>,
    groups: ValueStream,
    budget: usize,
    spill: Spill,
    stats: &mut QueryStats,
) -> Result<ValueStream> {
    if plan.order.is_empty() {
        let owned_plan = plan.clone();
        let rows = groups.filter_map(move |slots| match slots {
            Ok(slots) => project(&owned_plan, &slots).map(Ok),
            Err(error) => Some(Err(error)),
        });
        return Ok(page(plan, rows));
    }
    let mut output = SortedOutput::new(plan, budget, spill);
    output.push_all(groups)?;
    output.finish(stats)
}

/// How many rows there are up to the end of the page.
fn page_end(plan: &Plan) -> usize {
    let Some(limit) = plan.limit else { return usize::MAX };
    usize::try_from(limit.saturating_add(plan.offset)).unwrap_or(usize::MAX)
}

/// Applies `LIMIT` and `OFFSET`. An error before the page is still reported.
fn page(
    plan: &Plan,
    rows: impl Iterator<Item = Result<Vec<Value>>> + Send + 'static,
) -> ValueStream {
    let offset = plan.offset;
    let mut seen = 0;
    Box::new(rows.take(page_end(plan)).filter(move |row| {
        seen += 1;
        seen > offset || row.is_err()
    }))
}

/// Gathers the rows of a result in the external sort.
pub(super) struct SortedOutput<'p> {
    plan: &'p Plan,
    sorter: Sorter,
    /// A buffer for each row.
    entry: Entry,
    taken: usize,
    skipped: u64,
}

impl<'p> SortedOutput<'p> {
    pub(super) fn new(plan: &'p Plan, budget: usize, spill: Spill) -> Self {
        let sorter = Sorter::new(page_end(plan), budget, spill);
        Self { plan, sorter, entry: Entry::default(), taken: 0, skipped: 0 }
    }

    /// Takes the slots of a group, or of a row if the plan has no grouping. It breaks once it has
    /// all that it needs.
    pub(super) fn push(&mut self, slots: &(impl Slots + ?Sized)) -> Result<ControlFlow<()>> {
        let plan = self.plan;
        if plan.order.is_empty() && self.taken >= page_end(plan) {
            return Ok(ControlFlow::Break(()));
        }
        let is_grouped = plan.grouping.is_some();
        let conditions = if is_grouped { &plan.having } else { &plan.filter };
        match Verdict::of(conditions, slots) {
            Verdict::Taken => self.take(slots)?,
            Verdict::Skipped if !is_grouped => self.skipped += 1,
            Verdict::Skipped | Verdict::Refused => {}
        }
        Ok(ControlFlow::Continue(()))
    }

    pub(super) fn push_all(&mut self, stream: ValueStream) -> Result<()> {
        for slots in stream {
            if self.push(&slots?[..])?.is_break() {
                break;
            }
        }
        Ok(())
    }

    #[inline]
    fn take(&mut self, slots: &(impl Slots + ?Sized)) -> Result<()> {
        let plan = self.plan;
        let Entry { key, value } = &mut self.entry;
        key.clear();
        for sort_key in &plan.order {
            key::put_sorted(&sort_key.term.eval(slots), sort_key.direction, key);
        }
        // Groups arrive in order of key, so the order of arrival breaks their ties. It also keeps
        // unsorted rows as they were read.
        if plan.grouping.is_some() || plan.order.is_empty() {
            key.extend_from_slice(&(self.taken as u64).to_be_bytes());
        }
        self.taken += 1;
        if !self.sorter.wants(key) {
            return Ok(());
        }
        value.clear();
        for output in &plan.outputs {
            fields::pack_value(&output.eval(slots).into_value(), value);
        }
        self.sorter.push(&self.entry)
    }

    pub(super) fn finish(self, stats: &mut QueryStats) -> Result<ValueStream> {
        stats.spilled_bytes += self.sorter.spilled_bytes();
        stats.skipped += self.skipped;
        let rows = SortedRows {
            merge: self.sorter.finish()?,
            entry: self.entry,
            columns: self.plan.outputs.len(),
        };
        Ok(page(self.plan, rows))
    }
}

/// Unpacks the entries that a [`SortedOutput`] sorted.
struct SortedRows {
    merge: Merge,
    entry: Entry,
    columns: usize,
}

impl SortedRows {
    fn next_row(&mut self) -> Result<Option<Vec<Value>>> {
        if !self.merge.advance(&mut self.entry)? {
            return Ok(None);
        }
        let mut reader = Reader::new(&self.entry.value);
        let mut row = Vec::with_capacity(self.columns);
        for _ in 0..self.columns {
            row.push(fields::unpack_value(&mut reader).or_unreadable()?);
        }
        Ok(Some(row))
    }
}

impl Iterator for SortedRows {
    type Item = Result<Vec<Value>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_row().transpose()
    }
}
