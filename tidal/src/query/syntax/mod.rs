//! A query as its author put it. The builder and SQL both make this, and nothing else.

pub mod build;
mod display;

mod parse;
mod sql_expr;
mod statement;
mod tokens;

pub use crate::scalar::expr::{Expr, Operand};
pub(super) use crate::scalar::expr::{MAX_DEPTH, MAX_SIZE, Node, Place, size_of_value};
pub(crate) use parse::parse;
pub(crate) use statement::{Name, Order, Select, Statement};
