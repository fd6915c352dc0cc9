//! A query as its author put it. The builder and SQL both make this, and nothing else.

pub mod build;
mod display;
mod expr;
mod select;
mod sql;
mod sql_expr;
mod tokens;

pub use expr::{Expr, Operand};
pub(super) use expr::{MAX_DEPTH, MAX_SIZE, Node, Place, size_of_value};
pub(crate) use select::{Name, Order, Select, Statement};
pub(crate) use sql::parse;
