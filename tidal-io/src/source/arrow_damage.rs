//! Errors for damaged Arrow, which its crates sometimes answer with a panic.

use arrow_schema::ArrowError;

use super::panics::caught;
use crate::report::{Error, Result};

const DAMAGED: &str = "the Arrow data is damaged or cut short";

pub(crate) fn damaged(cause: impl ToString) -> Error {
    Error::invalid(cause.to_string()).context(DAMAGED)
}

/// Runs a call that reads Arrow data, and makes an error of any panic.
#[inline]
pub(crate) fn without_panic<T>(call: impl FnOnce() -> T) -> Result<T> {
    caught(call).ok_or_else(|| damaged("it does not hold what it says it does"))
}

/// The same for a call whose own error means damage too.
pub(crate) fn guarded<T>(call: impl FnOnce() -> Result<T, ArrowError>) -> Result<T> {
    without_panic(call)?.map_err(damaged)
}
