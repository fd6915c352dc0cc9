//! The planner: which of a view, a rollup and a scan answers a plan.

use std::sync::Arc;

use super::Executor;
use crate::cold::{BaseTable, Selection};
use crate::model::{Error, Result, Tier};
use crate::query::plan::{Plan, Regrouping, Source};
use crate::query::rows::Route;
use crate::query::views::{Track, View};

/// The route that a caller insists on.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) enum Force {
    #[default]
    Nothing,
    Scan,
    View(String),
}

pub(super) enum Way {
    /// From a view's groups, in place of the table's rows.
    Substitute(Arc<View>, Regrouping),
    /// By the plan over a rollup.
    Rollup(Tier, Arc<Plan>),
    Scan(BaseTable),
    /// From the rows of the view that the query names, as it keeps them or by its query.
    Named {
        view: Arc<View>,
        is_scanned: bool,
    },
}

impl Way {
    pub(super) fn route(&self) -> Route {
        match self {
            Self::Substitute(view, _) | Self::Named { view, is_scanned: false } => {
                Route::View(view.name.clone())
            }
            Self::Rollup(tier, _) => Route::Rollup(*tier),
            Self::Scan(_) | Self::Named { .. } => Route::Scan,
        }
    }
}

impl Executor<'_> {
    /// The cheapest way that gives the scan's answer, unless another is forced.
    pub(super) fn choose(&self, plan: &Plan, force: &Force) -> Result<Way> {
        let base_table = match (&plan.source, force) {
            (Source::View(view), Force::View(name)) if !view.name.eq_ignore_ascii_case(name) => {
                return Err(Error::query(
                    format!("the query reads the view {}, not {name}", view.name),
                    None,
                ));
            }
            (Source::View(view), _) => {
                return Ok(Way::Named { view: view.clone(), is_scanned: *force == Force::Scan });
            }
            (_, Force::View(name)) => {
                let view = self.view(&name.as_str().into())?;
                let how = view.plan.regrouping_for(plan).map_err(|reason| {
                    Error::query(
                        format!("the view {} cannot answer the query: {reason}", view.name),
                        None,
                    )
                })?;
                return Ok(Way::Substitute(view, how));
            }
            (&Source::BaseTable(base_table), Force::Scan) => return Ok(Way::Scan(base_table)),
            (&Source::BaseTable(base_table), Force::Nothing) => base_table,
        };
        let usable = self.views.built().into_iter().filter_map(|view| {
            let how = view.plan.regrouping_for(plan).ok()?;
            let body = view.body.read();
            let (track, cost) =
                (body.track, how.lookups.as_ref().map_or(body.groups.len(), Vec::len));
            drop(body);
            self.can_substitute(track, &how).then_some((cost, view, how))
        });
        if let Some((_, view, how)) = usable.min_by_key(|&(cost, ..)| cost) {
            return Ok(Way::Substitute(view, how));
        }
        let log_totals = self.cold.log_totals();
        let mut rollups = [Tier::Daily, Tier::Hourly].into_iter();
        let rollup = rollups
            .find_map(|tier| Some(Way::Rollup(tier, plan.over_rollup(tier, &log_totals)?.into())));
        Ok(rollup.unwrap_or(Way::Scan(base_table)))
    }

    /// The rows that a view's own filter skipped are in no group, so a further filter could not
    /// tell how many of them to count. Nor can anything be worked out from a key that was wrong.
    pub(super) fn can_substitute(&self, track: Track, how: &Regrouping) -> bool {
        track.equals_scan(self.cold.cutoffs())
            && (track.skipped_rows == 0 || how.filter.is_empty())
            && (track.wrong_keys == 0 || how.takes_keys_as_they_are())
    }

    pub(super) fn selection(&self, plan: &Plan, base_table: BaseTable) -> Selection {
        let mut selection = plan.selection(base_table);
        if base_table != BaseTable::Records {
            selection.owners = plan.signals(self.cold.layouts().catalog());
        }
        selection
    }
}
