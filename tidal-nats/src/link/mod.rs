//! The connection to NATS, and every call that is made over it.
//!
//! ```text
//! meta, consumer    the meta stream as a key-value store; a partition's messages, by pulls
//! streams           JetStream's API, and which of its replies are believed
//! connection        `Link`, which holds the parts below
//! requests, budget  replies matched to requests; a bound on the bytes that are asked for at once
//! network, retry    the thread that drives the socket; trying a call again
//! ```

mod budget;
mod connection;
mod consumer;
mod meta;
mod network;
mod requests;
mod retry;
mod streams;

pub(crate) use self::budget::Allowance;
pub(crate) use self::connection::Link;
pub(crate) use self::consumer::{Consumer, Delivery, Pull, PullEnd};
pub(crate) use self::requests::{Outgoing, RequestError};
pub(crate) use self::retry::{RETRY_PAUSE, TRY_FOR};
