//! The server, from its first connection to the drain.

use std::net::TcpListener;
use std::time::Duration;

use anyhow::Result;
use tokio::time::sleep;

use super::admission::Gate;
use super::connections::{Connections, FileBudget, open_file_limit};
use super::{Guard, Service};
use crate::output::note;
use crate::termination::Termination;

/// Besides those that have a request in hand.
const IDLE_CONNECTIONS: usize = 1024;
/// How long a client may take to start its next request, or to take more of an answer.
const IDLE_TIME: Duration = Duration::from_secs(75);
/// How long a drain may take beyond the limit on a query.
const DRAIN_MARGIN: Duration = Duration::from_secs(5);

/// Answers until the process is asked to end, and then finishes the requests that are in hand.
/// `ready` is called once that is heeded.
pub fn serve(
    listener: TcpListener,
    service: Service,
    guard: Guard,
    ready: impl FnOnce(),
) -> Result<()> {
    let drain_time = service.limits.timeout + DRAIN_MARGIN;
    let capacity = Gate::capacity(&service.limits);
    let queries = service.limits.max_queries.into();
    let budget = FileBudget::fit(open_file_limit(), queries, capacity + IDLE_CONNECTIONS);
    let connections =
        Connections::new(Gate::new(service, guard, budget.queries), &budget, IDLE_TIME);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .max_blocking_threads(capacity)
        .enable_all()
        .build()?;
    let served = runtime.block_on(async {
        listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let mut termination = Termination::watch()?;
        ready();
        tokio::select! {
            () = connections.accept_from(listener) => {}
            () = termination.asked() => {}
        }
        tokio::select! {
            () = connections.drain() => {}
            () = sleep(drain_time) => note("note: some requests did not end in time, and get no answer"),
            () = termination.asked() => note("note: asked again, so the requests in hand get no answer"),
        }
        anyhow::Ok(())
    });
    runtime.shutdown_background();
    served
}
