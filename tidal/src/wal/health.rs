//! The first failure of the write path, which stops all later writes.
//!
//! After a failed append the log may end in half a frame, and after a failed sync the kernel may
//! have dropped the pages and will report the next sync as a success. Only a reopen, which cuts
//! the first and writes the second again, can go on safely.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

use crate::model::{Error, Result};
use crate::sync::OnceLock;

#[derive(Default)]
pub(crate) struct Health {
    failure: OnceLock<String>,
}

impl Health {
    pub(crate) fn failure(&self) -> Option<&str> {
        self.failure.get().map(String::as_str)
    }

    /// Fails if writes have stopped.
    pub(crate) fn check(&self) -> Result<()> {
        match self.failure() {
            Some(reason) => Err(Error::Halted { reason: reason.to_owned() }),
            None => Ok(()),
        }
    }

    /// Stops writes, unless an earlier failure has.
    pub(crate) fn fail(&self, error: &Error) {
        self.failure.get_or_init(|| {
            tracing::error!(%error, "writes have stopped");
            match error {
                Error::Halted { reason } => reason.clone(),
                other => other.to_string(),
            }
        });
    }

    /// Runs `step` unless writes have stopped, and stops them if it fails or panics.
    pub(crate) fn guard<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        self.watch(step)
    }

    /// The same, for a step that must run even after writes have stopped.
    pub(crate) fn watch<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = match panic::catch_unwind(AssertUnwindSafe(step)) {
            Ok(outcome) => outcome,
            Err(panic) => {
                Err(Error::Halted { reason: format!("a thread panicked: {}", message_of(&*panic)) })
            }
        };
        if let Err(error) = &outcome {
            self.fail(error);
        }
        outcome
    }
}

fn message_of(panic: &(dyn Any + Send)) -> &str {
    if let Some(formatted) = panic.downcast_ref::<String>() {
        return formatted;
    }
    panic.downcast_ref::<&str>().copied().unwrap_or("no message")
}
