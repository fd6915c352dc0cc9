//! The logical plan. With no joins or subqueries, every query has the same steps, so a plan is a
//! struct and not a tree.
//!
//! ```text
//! read ──► filter ──► grouping ──► having ──► outputs ──► order ──► limit and offset
//!         └ over a row's slots ┘   └ over a group's slots, if there is a grouping ┘
//! ```

use std::sync::Arc;

use super::grouping::Grouping;
use crate::cold::BaseTable;
use crate::query::rows::Column;
use crate::scalar::Term;
use crate::scalar::key::Direction;

#[derive(Clone)]
pub(crate) struct Plan {
    /// The table that is read. With none, the rows are those of a view, and their slots are its
    /// columns.
    pub(crate) base_table: Option<BaseTable>,
    /// The name of the field in each slot from [`FIRST_FIELD`](super::slot::FIRST_FIELD) on.
    pub(crate) fields: Vec<String>,
    /// Conditions that must all hold.
    pub(crate) filter: Vec<Term>,
    pub(crate) grouping: Option<Arc<Grouping>>,
    /// Conditions that must all hold. There are none without a grouping.
    pub(crate) having: Vec<Term>,
    /// One for each column.
    pub(crate) outputs: Vec<Term>,
    pub(crate) columns: Arc<[Column]>,
    pub(crate) order: Vec<SortKey>,
    pub(crate) limit: Option<u64>,
    pub(crate) offset: u64,
}

#[derive(Debug, Clone)]
pub(crate) struct SortKey {
    pub(crate) term: Term,
    pub(crate) direction: Direction,
}

impl Plan {
    /// Every term that is evaluated over the rows that are read.
    pub(crate) fn terms_over_rows(&self) -> impl Iterator<Item = &Term> {
        let grouped = self.grouping.iter().flat_map(|grouping| grouping.terms());
        let sort_terms = self.order.iter().map(|key| &key.term);
        let ungrouped = self.outputs.iter().chain(sort_terms).filter(|_| self.grouping.is_none());
        self.filter.iter().chain(grouped).chain(ungrouped)
    }

    /// Whether anything is computed from this slot of the rows that are read.
    pub(crate) fn reads(&self, slot: usize) -> bool {
        self.terms_over_rows().any(|term| term.has_slot(|other| other == slot))
    }

    /// The grouping of a plan that must have one: a view's, or one that a view answers.
    pub(crate) fn required_grouping(&self) -> Arc<Grouping> {
        debug_assert!(self.grouping.is_some(), "the plan has no grouping");
        self.grouping.clone().unwrap_or_default()
    }
}
