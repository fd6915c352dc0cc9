//! What a query means, and the ways in which it can be answered.

mod bind;
mod bind_call;
mod bind_expr;
mod codec;
mod pushdown;
mod rollup;
mod scope;
mod shape;
mod substitute;

pub(super) use bind::bind;
pub(super) use scope::{Catalog, TABLES};
pub(super) use shape::*;
pub(super) use substitute::{Origin, Regrouping};
