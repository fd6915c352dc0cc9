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

mod scalar;

mod derived;

mod schema;

mod series;

mod sync;

mod disk;

mod wal;

mod storage;

mod operators;

mod sort;

mod ledger;

mod cold;

mod cache;

mod keying;

mod query;

mod features;

mod engine;

mod api;

mod repair;

#[cfg(any(test, fuzzing))]
mod testing;

#[cfg(test)]
mod tests;

pub use api::{
    Aggregate, AsOf, Condition, Db, DbBuilder, Features, Join, Joined, SignalStats, Sql, Stats,
    TierStats, Totals,
};
pub use derived::LeftOut;
pub use features::{Among, Bucket, Feature, Period, Ranked, TopList};
pub use ledger::{BucketedCounter, CounterSnapshot};
pub use model::limits;
pub use model::{
    Batch, Cells, Clock, Context, DEFAULT_KIND, Entity, EntityId, Error, Event, EventColumns,
    HalfLife, Keep, ManualClock, Record, Remedy, Retention, StoredEvent, StoredRecord, SystemClock,
    Tier, Timestamp, Value, ValueRef, Window, Written,
};
pub use query::{Column, Estimate, FromCell, Route, Row, Rows, ViewInfo, expr};
pub use repair::{Repair, Verification};
pub use schema::{Schema, SchemaBuilder, Signal};
#[cfg(fuzzing)]
pub use testing::fuzzing;
pub use wal::{Dedup, Durability};
