//! What a query means, and the ways in which it can be answered.
//!
//! [`bind`] makes a [`Plan`] from a statement and a [`Scope`] of names. The rest is pure functions
//! of plans: which rows a scan can skip, and how a rollup or a view's groups give the same answer.
//! Nothing here reads data or takes a lock, and a view is known only by its plan.

// Each of these uses only those before it.
pub(super) mod slot;

mod grouping;

mod logical;

mod codec;

mod scope;

mod resolver;

mod bind;

mod pushdown;

mod rollup;

mod substitute;

pub(super) use bind::bind;
pub(super) use grouping::{Accumulator, Grouping, Prefixes};
pub(super) use logical::Plan;
pub(super) use scope::{BASE_TABLES, KnownFields, Scope, base_table_named};
pub(super) use substitute::{Origin, Regrouping};
