//! A statement as its author put it. The builder and SQL both make this, and nothing else, so the
//! two cannot differ in what they mean.

mod statement;

mod display;

mod parse;

pub(crate) use parse::parse;
pub(crate) use statement::{Name, Order, Select, Statement};
