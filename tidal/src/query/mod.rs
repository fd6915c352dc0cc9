//! General aggregates: queries over events, rollups and records, and the views that keep them.
//!
//! The builder and SQL both make a [`Select`], which is bound to a plan. The [`Executor`] answers
//! that from a view, a rollup or a scan. Each folder here uses only those listed before it, except
//! that a plan can name a view.

mod syntax;

mod rows;

mod plan;

mod group;

mod views;

mod run;

pub use rows::{Column, Estimate, FromCell, Route, Row, Rows};
pub use run::ViewInfo;
pub use syntax::build as expr;

pub(crate) use run::{Executor, Force, RecordFilter};
pub(crate) use syntax::{Expr, Name, Operand, Order, Select, Statement, parse};
pub(crate) use views::{Upkeep, Views};
