//! The thread that drives the connection and the timers. Callers' futures run on their own threads.

use tokio::runtime::{self, Handle, Runtime};
use tokio::task::coop::unconstrained;

use crate::error::{Error, Result};

pub(crate) struct Network {
    handle: Handle,
    /// This is `None` only during `drop`.
    runtime: Option<Runtime>,
}

impl Network {
    pub(super) fn start() -> Result<Self> {
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("tidal-nats")
            .enable_all()
            .build()
            .map_err(|error| Error::unavailable("start a thread", error))?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    /// Runs `work` on the caller's thread. Unlike tokio's own `block_on`, this is allowed on a
    /// thread of another runtime.
    pub(crate) fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        let _entered = self.handle.enter();
        pollster::block_on(unconstrained(work))
    }

    /// Runs `work` on the network's thread, which it must not block.
    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.handle.spawn(work);
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        // A runtime's own `drop` blocks, which panics within async code.
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}
