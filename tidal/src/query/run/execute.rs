//! Running a `SELECT` along the path that the planner chose.
//!
//! The planner takes no lock, so a write can come between its choice and the read. A view or a
//! rollup is therefore checked again against what was actually read, and if it would differ from a
//! scan, the query is run as a scan.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::executor::{BoundQuery, Executor, Relation};
use super::from_view::regroup;
use super::output::{SortedOutput, rows_of_groups};
use super::planner::{AccessPath, Force};
use super::scan::Scan;
use super::watch::Watch;
use crate::cold::{BaseTable, TableSnapshot};
use crate::model::{Result, Tier};
use crate::query::group::{Combiner, HashAggregator, PartialGroups, slots_of_no_rows};
use crate::query::plan::{Grouping, Plan, Regrouping};
use crate::query::rows::{QueryStats, Rows, ValueStream};
use crate::query::syntax::Select;
use crate::query::views::{View, ViewSnapshot};
use crate::sort::Spill;

impl Executor<'_> {
    pub(crate) fn select(&self, select: &Select, force: &Force) -> Result<Rows> {
        let BoundQuery { from, plan } = self.bind(select)?;
        self.run(&from, &Arc::new(plan), force)
    }

    fn run(&self, from: &Relation, plan: &Arc<Plan>, force: &Force) -> Result<Rows> {
        let path = self.choose(from, plan, force)?;
        let route = path.route();
        let notes = self.notes_on_path(&path, plan, force)?;
        let mut execution = Execution { executor: self, stats: QueryStats::default(), notes };
        let Some(stream) = execution.follow(path, plan, force)? else {
            return self.run(from, plan, &Force::Scan);
        };
        let rows = Rows::new(plan.columns.clone(), stream, route, execution.stats);
        Ok(rows.with_notes(execution.notes))
    }

    /// A view that is named or forced outlives what has expired, so no cutoff bears on it.
    pub(super) fn notes_on_path(
        &self,
        path: &AccessPath,
        plan: &Plan,
        force: &Force,
    ) -> Result<Vec<String>> {
        match path {
            AccessPath::MatchingView { .. } if *force != Force::Nothing => {
                self.notes_on_names(plan)
            }
            AccessPath::NamedView { .. } => Ok(Vec::new()),
            AccessPath::RecomputedView { view, .. } => self.notes_on(view.plan()),
            _ => self.notes_on(plan),
        }
    }
}

/// One attempt to answer a plan, and what it has taken so far.
struct Execution<'e> {
    executor: &'e Executor<'e>,
    stats: QueryStats,
    notes: Vec<String>,
}

impl Execution<'_> {
    /// The rows of the result, or `None` if the path turns out to differ from a scan.
    fn follow(
        &mut self,
        path: AccessPath,
        plan: &Arc<Plan>,
        force: &Force,
    ) -> Result<Option<ValueStream>> {
        match path {
            AccessPath::Scan(table) => self.scan_table(plan, table).map(Some),
            AccessPath::Rollup { tier, plan: over_rollup } => {
                self.scan_rollup(plan, tier, &over_rollup)
            }
            AccessPath::MatchingView { view, regrouping } => {
                let snapshot = view.snapshot(regrouping.lookups.as_deref());
                let is_forced = *force != Force::Nothing;
                if !is_forced
                    && !snapshot.provenance.allows(&regrouping, self.executor.cold.cutoffs())
                {
                    return Ok(None);
                }
                self.read_view(plan, &view, snapshot, regrouping).map(Some)
            }
            AccessPath::NamedView { view, regrouping } => {
                let snapshot = view.snapshot(regrouping.lookups.as_deref());
                let view_rows = self.read_view(view.plan(), &view, snapshot, regrouping)?;
                self.run_over_rows(plan, view_rows).map(Some)
            }
            AccessPath::RecomputedView { view, table } => {
                let view_rows = self.scan_table(view.plan(), table)?;
                self.run_over_rows(plan, view_rows).map(Some)
            }
        }
    }

    fn scan_table(&mut self, plan: &Arc<Plan>, table: BaseTable) -> Result<ValueStream> {
        let snapshot = self.executor.snapshot(plan, table)?;
        self.scan(plan, &snapshot)
    }

    /// Runs `over_rollup` in place of `over_events`, if that gives the same answer.
    fn scan_rollup(
        &mut self,
        over_events: &Plan,
        tier: Tier,
        over_rollup: &Arc<Plan>,
    ) -> Result<Option<ValueStream>> {
        let mut snapshot = self.executor.snapshot(over_rollup, BaseTable::Tier(tier))?;
        let raw_cutoff = snapshot.log_totals().cutoffs[Tier::Raw];
        snapshot.start_at(raw_cutoff.start());
        // A new event can bring in a time at which the buckets do not fit the query's periods.
        if over_events.over_rollup(tier, snapshot.log_totals()).is_none() {
            return Ok(None);
        }
        let rows = self.scan(over_rollup, &snapshot)?;
        // This counts the buckets that it skips, where a scan of the table counts events.
        Ok((self.stats.skipped == 0).then_some(rows))
    }

    fn scan(&mut self, plan: &Arc<Plan>, snapshot: &TableSnapshot<'_>) -> Result<ValueStream> {
        let scan = Scan::new(snapshot, plan, self.executor.may_go_on);
        let watch = Watch::of(plan);
        let rows = match &plan.grouping {
            Some(grouping) => self.aggregate_scan(plan, grouping, &scan, &watch)?,
            None => {
                let mut output = SortedOutput::new(plan, self.executor.budget, self.new_spill());
                scan.for_each_row(|_, slots| {
                    watch.see(slots);
                    output.push(slots)
                })?;
                output.finish(&mut self.stats)?
            }
        };
        self.stats.rows_read += scan.rows_read();
        self.notes.extend(watch.notes());
        Ok(rows)
    }

    fn aggregate_scan(
        &mut self,
        plan: &Arc<Plan>,
        grouping: &Arc<Grouping>,
        scan: &Scan<'_>,
        watch: &Watch,
    ) -> Result<ValueStream> {
        let spill = self.new_spill();
        let budget = self.group_budget(plan);
        let partials = scan.in_parallel(|threads| {
            let mut aggregator =
                HashAggregator::new(&plan.filter, grouping, budget / threads, &spill);
            scan.for_each_row(|_, slots| {
                watch.see(slots);
                aggregator.push(slots)?;
                Ok(ControlFlow::Continue(()))
            })?;
            Ok(aggregator.finish())
        })?;
        self.combine(plan, grouping, partials, &spill)
    }

    /// Runs a plan over the rows of the view that it names.
    fn run_over_rows(&mut self, plan: &Arc<Plan>, rows: ValueStream) -> Result<ValueStream> {
        let Some(grouping) = &plan.grouping else {
            let mut output = SortedOutput::new(plan, self.executor.budget, self.new_spill());
            output.push_all(rows)?;
            return output.finish(&mut self.stats);
        };
        let spill = self.new_spill();
        let budget = self.group_budget(plan);
        let mut aggregator = HashAggregator::new(&plan.filter, grouping, budget, &spill);
        for row in rows {
            aggregator.push(&row?[..])?;
        }
        self.combine(plan, grouping, vec![aggregator.finish()], &spill)
    }

    /// Merges what the aggregators hold with what they spilled, and finishes the plan.
    fn combine(
        &mut self,
        plan: &Arc<Plan>,
        grouping: &Arc<Grouping>,
        partials: Vec<PartialGroups>,
        spill: &Spill,
    ) -> Result<ValueStream> {
        let mut in_memory = Vec::new();
        for partial in partials {
            self.stats.skipped += partial.skipped;
            in_memory.push(partial.entries);
        }
        self.stats.spilled_bytes += spill.bytes_written();
        let groups = Box::new(Combiner::new(grouping.clone(), spill.finish(in_memory)?));
        let groups = with_group_of_no_rows(groups, grouping);
        rows_of_groups(plan, groups, self.sort_budget(plan), self.new_spill(), &mut self.stats)
    }

    /// Answers a grouped plan from a view's groups.
    fn read_view(
        &mut self,
        plan: &Arc<Plan>,
        view: &View,
        snapshot: ViewSnapshot,
        regrouping: Regrouping,
    ) -> Result<ValueStream> {
        let grouping = plan.required_grouping();
        let groups = regroup(view, snapshot, regrouping, grouping.clone(), &mut self.stats)?;
        let groups = with_group_of_no_rows(groups, &grouping);
        rows_of_groups(plan, groups, self.executor.budget, self.new_spill(), &mut self.stats)
    }

    /// A sort fills up while the groups are still held, so it has a quarter of the budget.
    fn sort_budget(&self, plan: &Plan) -> usize {
        if plan.order.is_empty() { 0 } else { self.executor.budget / 4 }
    }

    fn group_budget(&self, plan: &Plan) -> usize {
        self.executor.budget - self.sort_budget(plan)
    }

    fn new_spill(&self) -> Spill {
        Spill::new(self.executor.spill_folder)
    }
}

/// A grouping with no keys always has one group, even of no rows.
fn with_group_of_no_rows(mut groups: ValueStream, grouping: &Grouping) -> ValueStream {
    if !grouping.keys.is_empty() {
        return groups;
    }
    let only_group = groups.next().unwrap_or_else(|| slots_of_no_rows(grouping));
    Box::new(std::iter::once(only_group))
}
