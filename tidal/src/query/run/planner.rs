//! The planner, which chooses by rule among the paths that give a scan's answer.
//!
//! It prefers the matching view with the fewest groups to read, then the daily rollup, then the
//! hourly one, and last a scan of the table.

use std::sync::Arc;

use super::executor::{Executor, Relation};
use crate::cold::BaseTable;
use crate::model::{Error, Result, Tier};
use crate::query::plan::{Plan, Regrouping};
use crate::query::rows::Route;
use crate::query::views::View;

/// The route that a caller insists on.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) enum Force {
    #[default]
    Nothing,
    Scan,
    /// This view is used even if it has outlived events that a scan would not find.
    View(String),
}

/// How a plan is to be answered.
pub(super) enum AccessPath {
    /// From the rows of the table that it names.
    Scan(BaseTable),
    /// By another plan, over a rollup.
    Rollup { tier: Tier, plan: Arc<Plan> },
    /// From the groups of a view, in place of the table that it names.
    MatchingView { view: Arc<View>, regrouping: Regrouping },
    /// From the rows of the view that it names, made from that view's groups.
    NamedView { view: Arc<View>, regrouping: Regrouping },
    /// From the rows of the view that it names, made by running that view's query over its table.
    RecomputedView { view: Arc<View>, table: BaseTable },
}

impl AccessPath {
    pub(super) fn route(&self) -> Route {
        match self {
            Self::Scan(_) | Self::RecomputedView { .. } => Route::Scan,
            Self::Rollup { tier, .. } => Route::Rollup(*tier),
            Self::MatchingView { view, .. } | Self::NamedView { view, .. } => {
                Route::View(view.name().to_owned())
            }
        }
    }
}

impl Executor<'_> {
    /// The cheapest path for a plan over `from`, unless another is forced.
    pub(super) fn choose(&self, from: &Relation, plan: &Plan, force: &Force) -> Result<AccessPath> {
        let table = match from {
            Relation::BaseTable(table) => *table,
            Relation::View(view) => return path_to_named_view(view.clone(), plan, force),
        };
        match force {
            Force::Scan => Ok(AccessPath::Scan(table)),
            Force::View(name) => self.forced_view(name, plan),
            Force::Nothing => {
                let shortcut = self.cheapest_view(plan).or_else(|| self.coarsest_rollup(plan));
                Ok(shortcut.unwrap_or(AccessPath::Scan(table)))
            }
        }
    }

    fn forced_view(&self, name: &str, plan: &Plan) -> Result<AccessPath> {
        let view = self.view(&name.into())?;
        match Regrouping::for_query(view.plan(), plan) {
            Ok(regrouping) => Ok(AccessPath::MatchingView { view, regrouping }),
            Err(mismatch) => {
                let name = view.name();
                let reason = format!("the view {name} cannot answer the query: {mismatch}");
                Err(Error::query(reason, None))
            }
        }
    }

    /// Of the views that give the scan's answer, the one with the fewest groups to read. A tie goes
    /// to the oldest.
    fn cheapest_view(&self, plan: &Plan) -> Option<AccessPath> {
        let mut cheapest = None;
        let mut least_cost = usize::MAX;
        for view in self.views.built() {
            let Ok(regrouping) = Regrouping::for_query(view.plan(), plan) else { continue };
            let status = view.status();
            let cost = regrouping.lookups.as_ref().map_or(status.groups, Vec::len);
            if cost < least_cost && status.provenance.allows(&regrouping, self.cold.cutoffs()) {
                least_cost = cost;
                cheapest = Some(AccessPath::MatchingView { view, regrouping });
            }
        }
        cheapest
    }

    fn coarsest_rollup(&self, plan: &Plan) -> Option<AccessPath> {
        let log_totals = self.cold.log_totals();
        for tier in [Tier::Daily, Tier::Hourly] {
            if let Some(over_rollup) = plan.over_rollup(tier, &log_totals) {
                return Some(AccessPath::Rollup { tier, plan: over_rollup.into() });
            }
        }
        None
    }
}

fn path_to_named_view(view: Arc<View>, plan: &Plan, force: &Force) -> Result<AccessPath> {
    if let Force::View(forced) = force
        && !view.is_named(forced)
    {
        let reason = format!("the query reads the view {}, not {forced}", view.name());
        return Err(Error::query(reason, None));
    }
    if *force == Force::Scan
        && let Some(table) = view.plan().base_table
    {
        return Ok(AccessPath::RecomputedView { view, table });
    }
    let regrouping = Regrouping::identity(view.plan(), &plan.filter);
    Ok(AccessPath::NamedView { view, regrouping })
}
