//! Errors for damaged Parquet, which the `parquet` crate sometimes answers with a panic.

use parquet::errors::ParquetError;

use crate::report::{Error, Result};
use crate::source::caught;

const DAMAGED: &str = "the Parquet data is damaged or cut short";

pub(super) fn damaged(cause: impl ToString) -> Error {
    Error::invalid(cause.to_string()).context(DAMAGED)
}

/// Carries one of this crate's errors through the `parquet` crate, to [`guarded`].
pub(super) fn carried(error: Error) -> ParquetError {
    ParquetError::External(Box::new(error))
}

/// Runs a call into the `parquet` crate, and makes an error of any panic.
pub(super) fn guarded<T>(call: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    let error = match caught(call) {
        Some(Ok(value)) => return Ok(value),
        Some(Err(error)) => error,
        None => return Err(damaged("it does not hold what it says it does")),
    };
    let foreign = match error {
        ParquetError::External(inner) => match inner.downcast::<Error>() {
            Ok(own) => return Err(*own),
            Err(other) => ParquetError::External(other),
        },
        other => other,
    };
    Err(Error::refused(foreign).context(DAMAGED))
}
