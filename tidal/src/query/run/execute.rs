//! Running a plan.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use super::from_view::Taken;
use super::output::Output;
use super::planner::{Force, Way};
use super::scan::Scan;
use crate::cold::{BaseTable, ColdTier, TableSnapshot};
use crate::model::{Clock, Result, Tier, Value};
use crate::operators::Form;
use crate::query::group::{Combiner, Feeder, Group, Table};
use crate::query::plan::{Grouping, Plan, Regrouping};
use crate::query::rows::{Effort, Rows, Stream};
use crate::query::views::{View, Views};
use crate::scalar::Slots;
use crate::sort::{Entries, Spill};

/// All that one statement needs of the database.
pub(crate) struct Executor<'a> {
    pub(crate) cold: &'a ColdTier,
    pub(crate) views: &'a Views,
    pub(crate) clock: &'a dyn Clock,
    /// A scan asks this often, since closing waits for it and it may have a time limit.
    pub(crate) may_go_on: &'a (dyn Fn() -> Result<()> + Sync),
    pub(crate) budget: usize,
    pub(crate) spill_folder: Option<&'a Path>,
}

/// One thread's groups, which go to a run whenever they outgrow its share of the budget.
struct Gatherer<'a> {
    feeder: Feeder<'a>,
    grouping: &'a Grouping,
    table: Table,
    budget: usize,
    spill: &'a Spill,
}

impl<'a> Gatherer<'a> {
    fn new(plan: &'a Plan, grouping: &'a Grouping, budget: usize, spill: &'a Spill) -> Self {
        let (feeder, table) = (Feeder::new(&plan.filter, grouping), Table::new(grouping));
        Self { feeder, grouping, table, budget, spill }
    }

    #[inline]
    fn push(&mut self, row: &(impl Slots + ?Sized)) -> Result<ControlFlow<()>> {
        self.feeder.feed(row, 1, &mut self.table);
        if self.table.is_over(self.budget, self.feeder.scratch.grown) {
            self.spill()?;
        }
        Ok(ControlFlow::Continue(()))
    }

    #[cold]
    fn spill(&mut self) -> Result<()> {
        let mut sorted =
            std::mem::replace(&mut self.table, Table::new(self.grouping)).into_sorted();
        self.spill.add(&mut sorted)?;
        (self.table, self.feeder.scratch.grown) = (sorted.recycle(), 0);
        Ok(())
    }

    /// What it still holds, and how much it skipped.
    fn finish(self) -> (Box<dyn Entries>, u64) {
        (
            Box::new(self.table.into_sorted()),
            (self.feeder.skipped_rows + self.feeder.skipped_values) as u64,
        )
    }
}

impl Executor<'_> {
    pub(super) fn run(&self, plan: &Arc<Plan>, force: &Force) -> Result<Rows> {
        let way = self.choose(plan, force)?;
        let (route, mut effort) = (Some(way.route()), Effort::default());
        let stream = match way {
            Way::Scan(base_table) => {
                Some(self.scan(plan, &self.snapshot(plan, base_table)?, &mut effort)?)
            }
            Way::Rollup(tier, over) => self.rollup(plan, tier, &over, &mut effort)?,
            Way::Substitute(view, how) => {
                let taken = Taken::from(&view, &how);
                let is_sound = *force != Force::Nothing || self.can_substitute(taken.track, &how);
                is_sound.then(|| self.regroup(plan, &view, taken, how, &mut effort)).transpose()?
            }
            Way::Named { view, is_scanned } => {
                Some(self.read_named(plan, &view, is_scanned, &mut effort)?)
            }
        };
        match stream {
            Some(stream) => Ok(Rows { columns: plan.columns.clone(), stream, route, effort }),
            // A write since the choice has made the shortcut differ from the scan.
            None => self.run(plan, &Force::Scan),
        }
    }

    pub(super) fn snapshot(&self, plan: &Plan, base_table: BaseTable) -> Result<TableSnapshot<'_>> {
        self.cold.table_snapshot(self.selection(plan, base_table))
    }

    fn rollup(
        &self,
        plan: &Plan,
        tier: Tier,
        over: &Arc<Plan>,
        effort: &mut Effort,
    ) -> Result<Option<Stream>> {
        let mut snapshot = self.snapshot(over, BaseTable::Tier(tier))?;
        snapshot.start_at(snapshot.log_totals().cutoffs[Tier::Raw].start());
        if plan.over_rollup(tier, snapshot.log_totals()).is_none() {
            return Ok(None);
        }
        // It would count the buckets that it skips, where the scan counts events.
        Ok(Some(self.scan(over, &snapshot, effort)?).filter(|_| effort.skipped == 0))
    }

    fn scan(
        &self,
        plan: &Arc<Plan>,
        snapshot: &TableSnapshot<'_>,
        effort: &mut Effort,
    ) -> Result<Stream> {
        let scan = Scan::new(snapshot, plan, self.may_go_on);
        let stream = match &plan.grouping {
            None => {
                let mut output = Output::new(plan, self.budget, self.spill());
                scan.each(|_, row| output.push(row))?;
                output.finish(effort)
            }
            Some(grouping) => {
                let spill = self.spill();
                let gathered = scan.share(|threads| {
                    let mut gatherer =
                        Gatherer::new(plan, grouping, self.group_budget(plan) / threads, &spill);
                    scan.each(|_, row| gatherer.push(row))?;
                    Ok(gatherer.finish())
                })?;
                self.combine(plan, grouping, gathered, &spill, effort)
            }
        };
        effort.read += scan.rows_read();
        stream
    }

    fn read_named(
        &self,
        plan: &Arc<Plan>,
        view: &View,
        is_scanned: bool,
        effort: &mut Effort,
    ) -> Result<Stream> {
        let rows = match view.plan.base_table().filter(|_| is_scanned) {
            Some(base_table) => {
                self.scan(&view.plan, &self.snapshot(&view.plan, base_table)?, effort)?
            }
            None => {
                let how = view.plan.own_regrouping(&plan.filter);
                self.regroup(&view.plan, view, Taken::from(view, &how), how, effort)?
            }
        };
        let Some(grouping) = &plan.grouping else {
            let mut output = Output::new(plan, self.budget, self.spill());
            for row in rows {
                if output.push(&row?[..])?.is_break() {
                    break;
                }
            }
            return output.finish(effort);
        };
        let spill = self.spill();
        let mut gatherer = Gatherer::new(plan, grouping, self.group_budget(plan), &spill);
        for row in rows {
            let _ = gatherer.push(&row?[..])?;
        }
        self.combine(plan, grouping, vec![gatherer.finish()], &spill, effort)
    }

    fn regroup(
        &self,
        plan: &Arc<Plan>,
        view: &View,
        taken: Taken,
        how: Regrouping,
        effort: &mut Effort,
    ) -> Result<Stream> {
        let grouping = plan.grouping.clone().unwrap_or_default();
        let groups = taken.regroup(view, how, grouping.clone(), effort)?;
        plan.finish(or_no_rows(groups, &grouping), self.budget, self.spill(), effort)
    }

    fn combine(
        &self,
        plan: &Arc<Plan>,
        grouping: &Arc<Grouping>,
        gathered: Vec<(Box<dyn Entries>, u64)>,
        spill: &Spill,
        effort: &mut Effort,
    ) -> Result<Stream> {
        effort.skipped += gathered.iter().map(|(_, skipped)| skipped).sum::<u64>();
        effort.spilled_bytes += spill.bytes();
        let merge = spill.finish(gathered.into_iter().map(|(entries, _)| entries).collect())?;
        let groups = or_no_rows(Box::new(Combiner::new(grouping.clone(), merge)), grouping);
        plan.finish(groups, self.budget - self.group_budget(plan), self.spill(), effort)
    }

    /// A sort fills up while the groups are still held, so it has a quarter.
    fn group_budget(&self, plan: &Plan) -> usize {
        self.budget - if plan.order.is_empty() { 0 } else { self.budget / 4 }
    }

    fn spill(&self) -> Spill {
        Spill::new(self.spill_folder)
    }
}

/// With no keys there is always one group, even of no rows.
fn or_no_rows(mut groups: Stream, grouping: &Grouping) -> Stream {
    if !grouping.keys.is_empty() {
        return groups;
    }
    Box::new(std::iter::once(groups.next().unwrap_or_else(|| grouping.read_no_rows())))
}

impl Grouping {
    pub(super) fn read_no_rows(&self) -> Result<Vec<Value>> {
        let blank = Group::new(self, Form::Growing);
        self.read(Vec::new(), |measure| &blank.states[measure])
    }
}
