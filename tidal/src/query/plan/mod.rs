//! What a query means, and the ways in which it can be answered.

mod bind;
mod bind_call;
mod codec;
mod logical;
mod pushdown;
mod resolver;
mod rollup;
mod scope;
mod substitute;

pub(super) use bind::bind;
pub(super) use logical::*;
pub(super) use scope::{Catalog, TABLES};
pub(super) use substitute::{Origin, Regrouping};
