//! Connections, from the first that is accepted to the drain.
//!
//! ```text
//! accept ─► pool: a free place? ──── yes ─► connection: requests, until either side closes
//!                 one long idle? ─── yes ─► that one is closed, and this takes its place
//!                 a refusal place? ─ yes ─► connection: one 503
//!                 none of these ──────────► closed
//! ```
//!
//! Every open socket holds a place, except the one that was just accepted. The places are counted
//! by [`FileBudget`], so that clients can never take the files that the database needs.

mod activity;
mod connection;
mod file_budget;
mod pool;
mod socket;

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, watch};
use tokio::time::sleep;

use self::connection::Connection;
pub(crate) use self::file_budget::{FileBudget, open_file_limit};
use self::pool::Pool;
use crate::admission::Gate;

/// How long the listener rests after an error, which would otherwise come again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// All of a server's connections.
pub(crate) struct Connections {
    gate: Arc<Gate>,
    idle_timeout: Duration,
    pool: Pool,
    refusal_places: Arc<Semaphore>,
    /// Each connection holds a receiver, so the channel closes when the last one ends.
    draining: watch::Sender<()>,
}

impl Connections {
    pub(crate) fn new(gate: Gate, budget: &FileBudget, idle_timeout: Duration) -> Self {
        Self {
            gate: Arc::new(gate),
            idle_timeout,
            pool: Pool::new(budget.connections),
            refusal_places: Arc::new(Semaphore::new(budget.refusals)),
            draining: watch::Sender::new(()),
        }
    }

    /// Accepts connections until the future is dropped. No error ends it.
    pub(crate) async fn accept_from(&self, listener: TcpListener) {
        loop {
            match listener.accept().await {
                Ok((stream, _)) => self.admit(stream).await,
                // That client gave up while it waited, which says nothing of the next.
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                // Most likely the rest of the process has taken more files than its share.
                Err(_) => {
                    self.pool.evict_longest_idle();
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    async fn admit(&self, stream: TcpStream) {
        if let Some(place) = self.pool.take_place().await {
            let connection = Connection {
                gate: Arc::clone(&self.gate),
                idle_timeout: self.idle_timeout,
                draining: self.draining.subscribe(),
                place,
            };
            tokio::spawn(connection.serve(stream));
        } else if let Ok(place) = Arc::clone(&self.refusal_places).try_acquire_owned() {
            tokio::spawn(async move {
                connection::turn_away(stream).await;
                drop(place);
            });
        }
    }

    /// Closes each connection as soon as it has no request in hand, and waits for the last.
    pub(crate) async fn drain(&self) {
        self.draining.send_replace(());
        self.draining.closed().await;
    }
}
