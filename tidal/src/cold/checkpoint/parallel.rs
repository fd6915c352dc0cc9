//! A second thread, for the two long steps of a checkpoint.

use std::panic::resume_unwind;
use std::path::Path;
use std::thread;

use crate::model::{IoContext, Result};

/// Runs `other` on a new thread while `own` runs on this one. `own` is given a call that waits
/// for the other's outcome, and has it the first time only.
pub(crate) fn beside<O: Send, T>(
    path: &Path,
    other: impl FnOnce() -> Result<O> + Send,
    own: impl FnOnce(&mut dyn FnMut() -> Result<Option<O>>) -> Result<T>,
) -> Result<T> {
    thread::scope(|scope| {
        let helper =
            thread::Builder::new().name("tidal-checkpoint".to_owned()).spawn_scoped(scope, other);
        let mut helper = Some(helper.context("start a thread for", path)?);
        own(&mut || {
            helper
                .take()
                .map(|helper| helper.join().unwrap_or_else(|panic| resume_unwind(panic)))
                .transpose()
        })
    })
}
