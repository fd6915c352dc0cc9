//! Connections, from the first to the drain.

use std::convert::Infallible;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_io_timeout::TimeoutWriter;

use super::admission::{Gate, refusal};
use super::failure::Failure;
use super::{Guard, Service};
use crate::output::note;
use crate::termination::Termination;

/// Besides those that have a request in hand.
const IDLE_CONNECTIONS: usize = 1024;
/// Connections past the limit that may be waiting to be told so. Any more are just closed.
const REFUSED_CONNECTIONS: usize = 64;
/// How long a client may take to start its next request, or to take more of an answer.
const IDLE_TIME: Duration = Duration::from_secs(75);
const REFUSAL_TIME: Duration = Duration::from_secs(2);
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
    let gate = Arc::new(Gate::new(service, guard));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .max_blocking_threads(gate.capacity())
        .enable_all()
        .build()?;
    let served = runtime.block_on(async {
        listener.set_nonblocking(true)?;
        let (listener, mut termination) = (tokio::net::TcpListener::from_std(listener)?, Termination::watch()?);
        let [served, refused] = [gate.capacity() + IDLE_CONNECTIONS, REFUSED_CONNECTIONS].map(|permits| Arc::new(Semaphore::new(permits)));
        let graceful = GracefulShutdown::new();
        ready();
        loop {
            let accepted = tokio::select! {
                accepted = listener.accept() => accepted,
                () = termination.asked() => break,
            };
            // Out of files, most likely. The connections that end make room.
            let Ok((stream, _)) = accepted else {
                sleep(Duration::from_millis(50)).await;
                continue;
            };
            if let Ok(place) = served.clone().try_acquire_owned() {
                let gate = gate.clone();
                let respond = service_fn(move |request| {
                    let response = gate.clone().respond(request);
                    async { Ok::<_, Infallible>(response.await) }
                });
                let connection = graceful.watch(builder().serve_connection(prepared(stream), respond));
                tokio::spawn(async move { (connection.await, place) });
            } else if let Ok(place) = refused.clone().try_acquire_owned() {
                let refuse = service_fn(async |_| Ok::<_, Infallible>(refusal(&Failure::unavailable("the server has too many connections"))));
                let connection = builder().keep_alive(false).serve_connection(prepared(stream), refuse);
                tokio::spawn(async move { (timeout(REFUSAL_TIME, connection).await, place) });
            }
        }
        drop(listener);
        tokio::select! {
            () = graceful.shutdown() => {}
            () = sleep(drain_time) => note("note: some requests did not end in time, and get no answer"),
            () = termination.asked() => note("note: asked again, so the requests in hand get no answer"),
        }
        anyhow::Ok(())
    });
    runtime.shutdown_background();
    served
}

fn builder() -> http1::Builder {
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(IDLE_TIME);
    builder
}

fn prepared(stream: TcpStream) -> TokioIo<std::pin::Pin<Box<TimeoutWriter<TcpStream>>>> {
    // It fails only on a connection that is already gone.
    let _ = stream.set_nodelay(true);
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(IDLE_TIME));
    TokioIo::new(Box::pin(stream))
}
