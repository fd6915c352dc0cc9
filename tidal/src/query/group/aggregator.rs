//! One thread's share of a hash aggregation.
//!
//! Threads share no table and take no lock for a row. Each has its own groups, which go to a sorted
//! run whenever they outgrow its part of the budget.

use super::grouper::Grouper;
use super::table::GroupTable;
use crate::model::Result;
use crate::query::plan::Grouping;
use crate::scalar::{Slots, Term};
use crate::sort::{Entries, Spill};

pub(crate) struct HashAggregator<'a> {
    grouper: Grouper<'a>,
    grouping: &'a Grouping,
    table: GroupTable,
    budget: usize,
    spill: &'a Spill,
}

/// What an aggregator ends with, apart from the runs that it spilled.
pub(crate) struct PartialGroups {
    /// The groups that are still in memory.
    pub(crate) entries: Box<dyn Entries>,
    /// How many rows and values it skipped.
    pub(crate) skipped: u64,
}

impl<'a> HashAggregator<'a> {
    pub(crate) fn new(
        filter: &'a [Term],
        grouping: &'a Grouping,
        budget: usize,
        spill: &'a Spill,
    ) -> Self {
        let grouper = Grouper::new(filter, grouping);
        Self { grouper, grouping, table: GroupTable::new(grouping), budget, spill }
    }

    #[inline]
    pub(crate) fn push(&mut self, row: &(impl Slots + ?Sized)) -> Result<()> {
        self.grouper.feed(row, 1, &mut self.table);
        if self.table.is_over(self.budget, self.grouper.state_heap_bytes()) {
            self.spill_table()?;
        }
        Ok(())
    }

    #[cold]
    fn spill_table(&mut self) -> Result<()> {
        let full = std::mem::replace(&mut self.table, GroupTable::new(self.grouping));
        let mut sorted = full.into_sorted();
        self.spill.add(&mut sorted)?;
        self.table = sorted.recycle();
        self.grouper.reset_state_heap_bytes();
        Ok(())
    }

    pub(crate) fn finish(self) -> PartialGroups {
        let skipped = self.grouper.skipped();
        debug_assert!(skipped.rows >= 0 && skipped.values >= 0, "a scan takes no row out");
        PartialGroups {
            entries: Box::new(self.table.into_sorted()),
            skipped: (skipped.rows + skipped.values) as u64,
        }
    }
}
