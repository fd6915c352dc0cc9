//! Saying how a plan would be answered.

use super::Executor;
use super::planner::{Force, Way};
use crate::cold::{BaseTable, Selection};
use crate::model::{Result, Timestamp};
use crate::query::plan::{Plan, Regrouping, TABLES};
use crate::query::rows::Rows;
use crate::query::syntax::Select;
use crate::query::views::View;

type Steps = Vec<(&'static str, String)>;

impl Executor<'_> {
    pub(crate) fn explain(&self, select: &Select, force: &Force) -> Result<Rows> {
        let plan = self.bind(select)?;
        let mut steps = Steps::new();
        match self.choose(&plan, force)? {
            Way::Substitute(view, how) => view_steps(&view, &how, &mut steps),
            Way::Named { view, is_scanned: false } => {
                view_steps(&view, &view.plan.own_regrouping(&plan.filter), &mut steps);
            }
            Way::Named { view, .. } => {
                view.plan.base_table().into_iter().for_each(|base_table| {
                    self.scan_steps("scan", &view.plan, base_table, &mut steps)
                });
            }
            Way::Rollup(tier, over) => {
                self.scan_steps("rollup", &over, BaseTable::Tier(tier), &mut steps)
            }
            Way::Scan(base_table) => self.scan_steps("scan", &plan, base_table, &mut steps),
        }
        let list = |items: Vec<String>| Some(items.join(", ")).filter(|list| !list.is_empty());
        let grouped = plan.grouping.as_ref().map(|grouping| {
            let (keys, measures) = (grouping.keys.len(), grouping.measures.len());
            format!("keys: {keys}, operators: {measures}")
        });
        let page = select
            .limit
            .map(|limit| format!("{limit} rows"))
            .or((select.offset > 0).then(|| "all rows".into()));
        let later = [
            ("filter", select.filter.as_ref().map(ToString::to_string)),
            ("group", grouped),
            ("having", select.having.as_ref().map(ToString::to_string)),
            ("sort", list(select.order.iter().map(ToString::to_string).collect())),
            ("page", page.map(|rows| format!("{rows} after {}", select.offset))),
        ];
        steps.extend(later.into_iter().filter_map(|(step, detail)| Some((step, detail?))));
        let rows = steps.into_iter().map(|(step, detail)| vec![step.into(), detail.into()]);
        Ok(Rows::listing(&["step", "detail"], rows.collect()))
    }

    fn scan_steps(
        &self,
        step: &'static str,
        plan: &Plan,
        base_table: BaseTable,
        steps: &mut Steps,
    ) {
        let Selection { times, entities, owners, .. } = self.selection(plan, base_table);
        steps.extend(
            TABLES
                .iter()
                .filter(|&&(_, other)| other == base_table)
                .map(|&(name, _)| (step, name.to_owned())),
        );
        let what = if base_table == BaseTable::Records { "kinds" } else { "signals" };
        let narrowed = [
            owners.map(|owners| {
                format!(
                    "{what}: {}",
                    if owners.is_empty() { "none".to_owned() } else { owners.join(", ") }
                )
            }),
            entities.map(|entities| format!("entities: {}", entities.len())),
            (*times.start() > Timestamp::MIN).then(|| format!("from {}", times.start())),
            (*times.end() < Timestamp::MAX).then(|| format!("up to {}", times.end())),
        ];
        steps.extend(narrowed.into_iter().flatten().map(|detail| ("only", detail)));
    }
}

fn view_steps(view: &View, how: &Regrouping, steps: &mut Steps) {
    steps.push(("view", view.name.clone()));
    steps.extend(how.lookups.as_ref().map(|keys| ("only", format!("groups: {}", keys.len()))));
}
