//! A second thread, for the two long steps of a checkpoint.

use std::panic::resume_unwind;
use std::path::Path;
use std::thread::{self, Scope, ScopedJoinHandle};

use crate::model::{IoContext, Result};

pub(super) struct Worker<'scope, T>(ScopedJoinHandle<'scope, Result<T>>);

impl<'scope, T: Send + 'scope> Worker<'scope, T> {
    /// Starts `work`. `store` is named in the error if no thread can be had.
    pub(super) fn start(
        scope: &'scope Scope<'scope, '_>,
        store: &Path,
        work: impl FnOnce() -> Result<T> + Send + 'scope,
    ) -> Result<Self> {
        let builder = thread::Builder::new().name("tidal-checkpoint".to_owned());
        builder.spawn_scoped(scope, work).context("start a thread for", store).map(Self)
    }

    /// Waits for the outcome. A panic in the work goes on in this thread.
    pub(super) fn wait(self) -> Result<T> {
        self.0.join().unwrap_or_else(|panic| resume_unwind(panic))
    }
}
