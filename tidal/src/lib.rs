//! An embedded database for the signals that ranking runs on.
//!
//! A service writes events and, on every request, reads decay scores and windowed counts for
//! hundreds of candidates, in microseconds and in its own process. An answer depends only on which
//! events were written and on the time of the read, however late the events came.
//!
//! ```
//! use tidal::{Db, EntityId, Event, Schema, Signal};
//!
//! let schema = Schema::builder().signal(Signal::new("view")).build()?;
//! let db = Db::builder().schema(schema).in_memory()?; // or .open("signals.tidal")
//! db.write_batch([Event::new("view", 42), Event::new("view", "sku-9")])?;
//!
//! let features = db.features(["view.count.1h", "view.sum.all"])?;
//! let mut matrix = [0.0; 4];
//! features.read(&[EntityId::new(42), EntityId::new(7)], &mut matrix)?;
//! assert_eq!(matrix, [1.0, 1.0, 0.0, 0.0]);
//! # Ok::<(), tidal::Error>(())
//! ```
//!
//! Start at [`Db`] and [`DbBuilder`]. [`Features`] lists what a ranking read can have, and
//! [`Aggregate`] and [`Sql`] answer general questions.

#![warn(missing_debug_implementations)]

// Each of these uses only those before it.
mod model;

mod sync;

mod wal;

mod storage;

mod ledger;

mod cold;

mod aggregate;

mod rank;

mod db;

#[doc(hidden)]
pub mod internal;

pub use aggregate::{Column, Estimate, FromCell, Route, Row, Rows, ViewInfo, expr};
#[cfg(fuzzing)]
pub use db::fuzzing;
pub use db::{
    Aggregate, AsOf, Db, DbBuilder, Features, Join, Joined, Repair, SignalStats, Sql, Stats,
    TierStats, Verification,
};
pub use ledger::{BucketedCounter, CounterSnapshot};
pub use model::{
    Batch, Clock, Entity, EntityId, Error, Event, HalfLife, Keep, ManualClock, Record, Remedy,
    Retention, Schema, SchemaBuilder, Signal, StoredEvent, StoredRecord, SystemClock, Tier,
    Timestamp, Value, Window, Written,
};
pub use rank::{Among, Bucket, Period, Ranked};
pub use wal::{Dedup, Durability};
