//! Queries over events, rollups and records, and the materialized views that keep their answers.
//!
//! ```text
//! SQL text ─┐                                ┌─ a view's groups, regrouped ──┐
//!           ├─► Select ── bind ──► Plan ──►  ├─ a scan of a rollup ──────────┼──► Rows
//! builder ──┘                                └─ a scan of the table ─────────┘
//! ```
//!
//! This adds statements, tables and aggregates to the expressions of [`scalar`](crate::scalar). A
//! scan of the table defines the answer. The planner takes a view or a rollup only where that gives
//! the same rows, and the same count of values skipped.

// Each of these uses only those before it.
pub mod expr;

mod syntax;

mod rows;

mod plan;

mod group;

mod views;

mod run;

pub use rows::{Column, Estimate, FromCell, Route, Row, Rows};
pub use run::ViewInfo;

pub(crate) use run::{EventFilter, Executor, Force, Matches, RecordFilter};
pub(crate) use syntax::{Name, Order, Select, Statement, parse};
pub(crate) use views::{CorrectedView, Upkeep, ViewCorrection, Views};
