//! The end of a plan: the last filter, the columns, the sort and the page.

use std::ops::ControlFlow;
use std::sync::Arc;

use crate::model::codec::Reader;
use crate::model::{Result, Value, fields};
use crate::query::plan::Plan;
use crate::query::rows::{Effort, Stream};
use crate::scalar::{Slots, Verdict, key};
use crate::sort::{Entries, Entry, Sorter, Spill, Unreadable};

impl Plan {
    /// The columns of a group, if it passes `HAVING`.
    pub(super) fn project(&self, slots: &[Value]) -> Option<Vec<Value>> {
        (Verdict::of(&self.having, slots) == Verdict::Taken)
            .then(|| self.outputs.iter().map(|term| term.eval(slots).into_value()).collect())
    }

    /// How many rows there are up to the end of the page.
    fn page_end(&self) -> usize {
        let end = self.limit.map_or(u64::MAX, |limit| limit.saturating_add(self.offset));
        usize::try_from(end).unwrap_or(usize::MAX)
    }

    /// Cuts out the page. An error before it is not cut.
    fn page(&self, rows: impl Iterator<Item = Result<Vec<Value>>> + Send + 'static) -> Stream {
        let (offset, mut at) = (self.offset, 0_u64);
        Box::new(rows.take(self.page_end()).filter(move |row| {
            at += 1;
            at > offset || row.is_err()
        }))
    }

    /// Turns groups in order of key into the result. With no sort, that is as they are read.
    pub(super) fn finish(
        self: &Arc<Self>,
        groups: Stream,
        budget: usize,
        spill: Spill,
        effort: &mut Effort,
    ) -> Result<Stream> {
        if self.order.is_empty() {
            let plan = self.clone();
            return Ok(self.page(
                groups.filter_map(move |slots| slots.map(|s| plan.project(&s)).transpose()),
            ));
        }
        let mut output = Output::new(self, budget, spill);
        for slots in groups {
            let _ = output.push(&slots?[..])?;
        }
        output.finish(effort)
    }
}

/// Gathers the rows of a result that must be sorted, or read off a snapshot before that is let go.
pub(super) struct Output<'p> {
    plan: &'p Plan,
    sorter: Sorter,
    entry: Entry,
    taken: usize,
    skipped: u64,
}

impl<'p> Output<'p> {
    pub(super) fn new(plan: &'p Plan, budget: usize, spill: Spill) -> Self {
        let sorter = Sorter::new(plan.page_end(), budget, spill);
        Self { plan, sorter, entry: Entry::default(), taken: 0, skipped: 0 }
    }

    /// Takes a group, or a row if the plan has no groups. It breaks once it has all that it needs.
    pub(super) fn push(&mut self, row: &(impl Slots + ?Sized)) -> Result<ControlFlow<()>> {
        let (plan, Entry { key, value }) = (self.plan, &mut self.entry);
        let is_grouped = plan.grouping.is_some();
        if plan.order.is_empty() && self.taken >= plan.page_end() {
            return Ok(ControlFlow::Break(()));
        }
        let verdict = Verdict::of(if is_grouped { &plan.having } else { &plan.filter }, row);
        if verdict != Verdict::Taken {
            self.skipped += u64::from(verdict == Verdict::Skipped && !is_grouped);
            return Ok(ControlFlow::Continue(()));
        }
        key.clear();
        for sort in &plan.order {
            key::put_sorted(&sort.term.eval(row), sort.descending, sort.nulls_first, key);
        }
        // Ties go by a group's key, and else by a row's values, so that pages never overlap.
        if is_grouped || plan.order.is_empty() {
            key.extend_from_slice(&(self.taken as u64).to_be_bytes());
        }
        self.taken += 1;
        if self.sorter.wants(key) {
            value.clear();
            plan.outputs
                .iter()
                .for_each(|term| fields::pack_value(&term.eval(row).into_value(), value));
            self.sorter.push(&self.entry)?;
        }
        Ok(ControlFlow::Continue(()))
    }

    pub(super) fn finish(self, effort: &mut Effort) -> Result<Stream> {
        let ((mut merge, spilled), mut entry) = (self.sorter.finish()?, self.entry);
        effort.spilled_bytes += spilled;
        effort.skipped += self.skipped;
        let width = self.plan.outputs.len();
        let mut next = move || {
            let row = merge.advance(&mut entry)?.then(|| {
                let reader = &mut Reader::new(&entry.value);
                (0..width).map(|_| fields::unpack_value(reader)).collect::<Result<_, _>>()
            });
            row.transpose().or_unreadable()
        };
        Ok(self.plan.page(std::iter::from_fn(move || next().transpose())))
    }
}
