//! Single values: how they compare, how they become keys, and the terms that compute them.

pub(super) mod calendar;
mod datum;
mod functions;
pub(super) mod key;
mod term;

pub(super) use datum::{Datum, Slots};
pub(super) use functions::{Func, MAX_PATTERN_BYTES};
pub(super) use term::{Term, Type, Verdict};
