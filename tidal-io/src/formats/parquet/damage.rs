//! Errors for damaged Parquet, which the `parquet` crate sometimes answers with a panic.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use parquet::errors::ParquetError;

use crate::report::{Error, Result};

const DAMAGED: &str = "the Parquet data is damaged or cut short";

thread_local! {
    /// Whether a panic on this thread will be caught and reported as damage.
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

pub(super) fn damaged(cause: impl ToString) -> Error {
    Error::invalid(cause.to_string()).context(DAMAGED)
}

/// Carries one of this crate's errors through the `parquet` crate, to [`guarded`].
pub(super) fn carried(error: Error) -> ParquetError {
    ParquetError::External(Box::new(error))
}

/// Runs a call into the `parquet` crate, and makes an error of any panic.
pub(super) fn guarded<T>(call: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    silence_guarded_panics();
    IS_GUARDED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(false);
    let error = match outcome {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error,
        Err(_) => return Err(damaged("it does not hold what it says it does")),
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

/// The panic hook is the whole process's. So it is wrapped once, and every other panic, on this
/// thread or another, still reaches the hook that the program had set.
fn silence_guarded_panics() {
    static WRAP_HOOK: Once = Once::new();
    WRAP_HOOK.call_once(|| {
        let hook = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                hook(info);
            }
        }));
    });
}
