//! The handle of a running server, and the thread behind it.
//!
//! That thread alone creates, drives and drops the tokio runtime. So the handle can be used from any
//! thread, even one of another runtime. The handle only ever moves the order forward:
//!
//! ```text
//! Serve ── shutdown ─► Drain ── abort ─► Abort
//! ```

use std::fs::File;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::{Mutex, OnceLock, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tidal::Db;
use tokio::runtime::{self, Runtime};
use tokio::sync::watch;
use tokio::time::sleep;

use crate::admission::{Gate, requests_at_once};
use crate::connections::{Connections, FileBudget, open_file_limit};
use crate::error::Error;
use crate::options::Options;

/// The connections that are allowed by default, besides one for each request in hand.
const IDLE_CONNECTIONS: usize = 1024;
/// How long a drain may take beyond the limit on a query.
const DRAIN_MARGIN: Duration = Duration::from_secs(5);

/// A server that is running. Dropping it is a [`shutdown`](Self::shutdown).
///
/// It never closes the database. Shut it down before you do, or it answers with errors.
#[derive(Debug)]
#[must_use = "dropping it shuts the server down"]
pub struct Server {
    address: SocketAddr,
    order: watch::Sender<Order>,
    thread: Mutex<Option<JoinHandle<Shutdown>>>,
    ended: OnceLock<Shutdown>,
}

/// How a server ended. A write that got no answer may have been made, or may yet be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shutdown {
    /// Every request in hand was answered.
    Drained,
    /// Some requests did not end in time, and got no answer.
    TimedOut,
    /// [`Server::abort`] cut it short.
    Aborted,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Order {
    Serve,
    Drain,
    Abort,
}

impl Server {
    pub(crate) fn start(db: Db, options: Options) -> Result<Self, Error> {
        let cannot_listen = |cause| Error::Listen { address: options.address, cause };
        let listener = TcpListener::bind(options.address).map_err(cannot_listen)?;
        let address = listener.local_addr().map_err(cannot_listen)?;

        let (order, orders) = watch::channel(Order::Serve);
        let (report_start, started) = mpsc::channel();
        let run = move || match Worker::new(db, options, listener) {
            Ok(worker) => {
                report_start.send(Ok(())).ok();
                worker.run(orders)
            }
            Err(cause) => {
                report_start.send(Err(cause)).ok();
                Shutdown::Aborted
            }
        };
        let cannot_start = |cause| Error::Start { cause };
        let thread = thread::Builder::new()
            .name("tidal-http".to_owned())
            .spawn(run)
            .map_err(cannot_start)?;
        // Tokio panics if it cannot start a thread, and then no report comes.
        let report =
            started.recv().unwrap_or_else(|_| Err(io::Error::other("no threads are left")));
        report.map_err(cannot_start)?;
        Ok(Self { address, order, thread: Mutex::new(Some(thread)), ended: OnceLock::new() })
    }

    /// The address that it listens on, with the port that it was given.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Stops listening, answers the requests that are in hand, and returns when it has ended. It waits
    /// for at most 5 seconds more than the [`timeout`](crate::ServerBuilder::timeout). A later call
    /// returns the same.
    pub fn shutdown(&self) -> Shutdown {
        self.end(Order::Drain)
    }

    /// Ends without answering the requests in hand. Another thread can call it to cut a
    /// [`shutdown`](Self::shutdown) short.
    pub fn abort(&self) -> Shutdown {
        self.end(Order::Abort)
    }

    fn end(&self, order: Order) -> Shutdown {
        self.order.send_modify(|current| *current = order.max(*current));
        *self.ended.get_or_init(|| {
            let thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner).take();
            debug_assert!(thread.is_some(), "only this closure takes it, and it runs once");
            // A thread that panicked has dropped its connections, as an abort does.
            thread.and_then(|thread| thread.join().ok()).unwrap_or(Shutdown::Aborted)
        })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.shutdown();
    }
}

/// What the server's thread owns.
struct Worker {
    listener: tokio::net::TcpListener,
    connections: Connections,
    drain_time: Duration,
    runtime: Runtime,
    /// While it is held, the error for the locked folder names this server.
    announcement: Option<File>,
}

impl Worker {
    fn new(db: Db, options: Options, listener: TcpListener) -> io::Result<Self> {
        // Each request that is let in has a thread at once, so none waits in tokio's queue.
        let runtime = runtime::Builder::new_multi_thread()
            .thread_name("tidal-http")
            .max_blocking_threads(requests_at_once(&options))
            .enable_all()
            .build()?;
        let announcement = announce(&db, listener.local_addr()?);
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;

        let budget = fit_to_open_files(&options);
        let drain_time = options.timeout + DRAIN_MARGIN;
        let idle_timeout = options.idle_timeout;
        let gate = Gate::new(db, options, budget.queries);
        let connections = Connections::new(gate, &budget, idle_timeout);
        Ok(Self { listener, connections, drain_time, runtime, announcement })
    }

    fn run(self, mut orders: watch::Receiver<Order>) -> Shutdown {
        let Self { listener, connections, drain_time, runtime, announcement } = self;
        let shutdown = runtime.block_on(async {
            tokio::select! {
                () = connections.accept_from(listener) => {}
                _ = orders.wait_for(|&order| order != Order::Serve) => {}
            }
            drop(announcement);
            tokio::select! {
                biased;
                _ = orders.wait_for(|&order| order == Order::Abort) => Shutdown::Aborted,
                () = connections.drain() => Shutdown::Drained,
                () = sleep(drain_time) => Shutdown::TimedOut,
            }
        });
        // Once its threads have ended the server holds the database no more. Work that has no client
        // is not worth a long wait.
        let patience = if shutdown == Shutdown::Drained { DRAIN_MARGIN } else { Duration::ZERO };
        runtime.shutdown_timeout(patience);
        shutdown
    }
}

/// A failure costs only a hint in another process's error, so the server starts regardless.
fn announce(db: &Db, mut address: SocketAddr) -> Option<File> {
    // Whoever meets the lock is on this machine.
    if address.ip().is_unspecified() {
        let is_v4 = address.is_ipv4();
        address.set_ip(if is_v4 { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
    db.announce_server(&format!("http://{address}")).unwrap_or_else(|error| {
        tracing::warn!("cannot note the server's address in the database's folder: {error}");
        None
    })
}

fn fit_to_open_files(options: &Options) -> FileBudget {
    let limit = open_file_limit();
    let connections =
        options.max_connections.unwrap_or(requests_at_once(options) + IDLE_CONNECTIONS);
    let budget = FileBudget::fit(limit, options.max_queries, connections);
    if budget.connections < connections || budget.queries < options.max_queries {
        tracing::warn!(
            connections = budget.connections,
            queries = budget.queries,
            "the limit of {limit} open files allows only so many at once:"
        );
    }
    budget
}
