//! The first failure of the write path, which stops all later writes.
//!
//! After a failed append the log may end in half a frame, and after a failed sync the kernel may
//! have dropped the pages and will report the next sync as a success. Only a reopen, which cuts
//! the first and writes the second again, can go on safely.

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

    pub(crate) fn check(&self) -> Result<()> {
        self.failure().map_or(Ok(()), |reason| Err(Error::Halted { reason: reason.to_owned() }))
    }

    /// Runs `step` unless writes have stopped, and stops them if it fails or panics.
    pub(crate) fn guard<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check().and_then(|()| self.watch(step))
    }

    /// The same, for what must run even so.
    pub(crate) fn watch<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = panic::catch_unwind(AssertUnwindSafe(step)).unwrap_or_else(|panic| {
            let message = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref().copied());
            Err(Error::Halted {
                reason: format!("a thread panicked: {}", message.unwrap_or("no message")),
            })
        });
        if let Err(error) = &outcome {
            self.failure.get_or_init(|| {
                tracing::error!(%error, "writes have stopped");
                match error {
                    Error::Halted { reason } => reason.clone(),
                    other => other.to_string(),
                }
            });
        }
        outcome
    }
}
