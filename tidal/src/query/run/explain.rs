//! `EXPLAIN`: the steps that would answer a query, as rows of a step and its detail.

use super::executor::{BoundQuery, Executor};
use super::planner::{AccessPath, Force};
use crate::cold::{BaseTable, Selection};
use crate::model::{Result, Timestamp, Value};
use crate::query::plan::{BASE_TABLES, Plan, Regrouping};
use crate::query::rows::Rows;
use crate::query::syntax::Select;
use crate::query::views::View;

impl Executor<'_> {
    pub(crate) fn explain(&self, select: &Select, force: &Force) -> Result<Rows> {
        let BoundQuery { from, plan } = self.bind(select)?;
        let mut steps = Steps::default();
        let path = self.choose(&from, &plan, force)?;
        let notes = self.notes_on_path(&path, &plan, force)?;
        match path {
            AccessPath::Scan(table) => steps.add_scan("scan", self.selection(&plan, table)),
            AccessPath::Rollup { tier, plan } => {
                steps.add_scan("rollup", self.selection(&plan, BaseTable::Tier(tier)));
            }
            AccessPath::MatchingView { view, regrouping }
            | AccessPath::NamedView { view, regrouping } => steps.add_view(&view, &regrouping),
            AccessPath::RecomputedView { view, table } => {
                steps.add_scan("scan", self.selection(view.plan(), table));
            }
        }
        steps.add_clauses(select, &plan);
        Ok(Rows::listing(&["step", "detail"], steps.rows).with_notes(notes))
    }
}

#[derive(Default)]
struct Steps {
    rows: Vec<Vec<Value>>,
}

impl Steps {
    fn add(&mut self, step: &str, detail: impl ToString) {
        self.rows.push(vec![step.into(), detail.to_string().into()]);
    }

    /// The table that is read, and each way in which the read is narrowed.
    fn add_scan(&mut self, step: &str, selection: Selection) {
        let Selection { base_table, times, entities, owners, .. } = selection;
        if let Some((name, _)) = BASE_TABLES.iter().find(|&&(_, table)| table == base_table) {
            self.add(step, name);
        }
        if let Some(owners) = owners {
            let what = if base_table == BaseTable::Records { "kinds" } else { "signals" };
            let names = if owners.is_empty() { "none".to_owned() } else { owners.join(", ") };
            self.add("only", format!("{what}: {names}"));
        }
        if let Some(entities) = entities {
            self.add("only", format!("entities: {}", entities.len()));
        }
        if *times.start() > Timestamp::MIN {
            self.add("only", format!("from {}", times.start()));
        }
        if *times.end() < Timestamp::MAX {
            self.add("only", format!("up to {}", times.end()));
        }
    }

    fn add_view(&mut self, view: &View, regrouping: &Regrouping) {
        self.add("view", view.name());
        if let Some(keys) = &regrouping.lookups {
            self.add("only", format!("groups: {}", keys.len()));
        }
    }

    /// The steps after the read, which are the same on every path.
    fn add_clauses(&mut self, select: &Select, plan: &Plan) {
        if let Some(filter) = &select.filter {
            self.add("filter", filter);
        }
        if let Some(grouping) = &plan.grouping {
            let keys = grouping.keys.len();
            let operators = grouping.accumulators.len();
            self.add("group", format!("keys: {keys}, operators: {operators}"));
        }
        if let Some(having) = &select.having {
            self.add("having", having);
        }
        if !select.order.is_empty() {
            let sort_keys: Vec<String> = select.order.iter().map(ToString::to_string).collect();
            self.add("sort", sort_keys.join(", "));
        }
        if let Some(limit) = select.limit {
            self.add("page", format!("{limit} rows after {}", select.offset));
        } else if select.offset > 0 {
            self.add("page", format!("all rows after {}", select.offset));
        }
    }
}
