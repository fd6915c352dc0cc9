//! Feeds and reads Tidal databases over NATS JetStream.
//!
//! A [`Cluster`] is a set of replicated streams, one for each partition of the entities. A
//! [`Producer`] publishes to them. A [`Follower`] applies some or all of them to a local database,
//! exactly once, and may also answer the cluster's reads. JetStream does the replication, the
//! ordering and the failover.
//!
//! ```text
//!               ┌─▶ stream of partition 0 ─┬─▶ follower ─▶ Db ◀─┐
//!  producers ───┤                          └─▶ follower ─▶ Db ◀─┼─── reads, by partition
//!               └─▶ stream of partition 1 ───▶ follower ─▶ Db ◀─┘
//! ```
//!
//! ```no_run
//! use std::time::Duration;
//! use tidal::{Event, Window};
//! use tidal_nats::Cluster;
//!
//! let cluster = Cluster::builder().connect("nats://127.0.0.1:4222/shop")?;
//! let mut producer = cluster.producer();
//! producer.push(&Event::new("view", "sku-9"))?;
//! producer.commit()?;
//!
//! let follower = cluster.follower().open("replica.tidal")?;
//! follower.catch_up(Duration::from_secs(60))?;
//! let views = follower.db().read_windowed_count("sku-9", "view", Window::OneHour)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Every call blocks, as Tidal's own do, and the network has a thread of its own. From async code,
//! make the calls where blocking is allowed.

#![warn(missing_debug_implementations)]

// Each of these uses only those before it.

// The error type, the names of streams and subjects, URLs, and the bytes of messages.
mod error;

mod names;

mod address;

mod wire;

// The connection, and every call to NATS.
mod link;

// What a cluster is, what has changed in it, and the handle to one.
mod config;

mod changes;

mod cluster;

// The three roles: writing, reading through nodes, and following.
mod producer;

mod reads;

mod follower;

#[doc(hidden)]
pub use cluster::Note;
pub use cluster::{Cluster, ClusterBuilder, Layout};
pub use error::Error;
pub use follower::{Follower, FollowerBuilder, is_follower};
pub use producer::Producer;
pub use reads::{Matrix, Progress, Top};
