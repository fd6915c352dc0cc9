//! Binding: from an [`Expr`](super::Expr) to a [`Term`](super::Term).
//!
//! A [`Binder`] walks the tree once. It asks a [`Resolver`] what each name means, checks what can
//! be known of the types, folds constants, and puts each comparison in one canonical form.
//!
//! A new scalar function needs a variant of `Func` and its evaluation, in `functions.rs`, and a
//! line in the table of `call.rs`.

mod bound;

mod coerce;

mod call;

mod binder;

pub(crate) use binder::{Binder, Resolver};
pub(crate) use bound::{Bound, TermSize, Type};
pub(crate) use call::{Call, function_names};
