//! Scalar expressions: how they are written, what they mean, and how they are evaluated.
//!
//! ```text
//! SQL text ── sql ──┐                Resolver             Slots
//!                   ▼                   │                   │
//! builders ───────► Expr ───── bind ────┴──► Term ── eval ──┴──► Datum ── key::put ──► bytes
//!                   │
//!                   └─ display ──► SQL text
//! ```
//!
//! An [`Expr`] is a syntax tree, in which a column is only a name. Binding turns it into a
//! [`Term`], in which a column is a numbered slot. Whoever owns the names supplies a [`Resolver`]
//! to bind with and [`Slots`] to evaluate over, so nothing here knows of tables, views or
//! aggregates.
//!
//! Every error is found by the time that an expression is bound. Evaluation cannot fail, so no
//! value can block a write or a replay.

// Each of these uses only those before it.
pub(crate) mod suggest;

pub(crate) mod calendar;

mod datum;

pub(crate) mod key;

mod lists;

mod functions;

mod term;

mod doubts;

mod expr;

pub(crate) mod display;

pub(crate) mod build;

pub(crate) mod sql;

mod bind;

pub use expr::{Expr, Operand};

pub(crate) use bind::{Binder, Bound, Call, Resolver, TermSize, Type, function_names};
pub(crate) use datum::{Datum, Slots, Truth};
pub(crate) use doubts::{Doubt, DoubtKind};
pub(crate) use expr::{MAX_DEPTH, MAX_SIZE, Node, Place, too_large};
pub(crate) use functions::Func;
pub(crate) use term::{Term, TimeBound, Verdict};
