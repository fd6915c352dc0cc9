//! Single values: how they compare, how they become keys, and the terms that compute them.

pub(crate) mod calendar;
mod datum;
pub(crate) mod expr;
mod functions;
pub(crate) mod key;
pub(crate) mod suggest;
mod term;

pub(crate) use datum::{Datum, Slots};
pub(crate) use functions::{Func, MAX_PATTERN_BYTES};
pub(crate) use term::{Term, Type, Verdict};
