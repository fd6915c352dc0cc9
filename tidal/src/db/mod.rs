//! [`Db`] and what stands behind it: the write path, checkpoints and recovery.

mod apply;
mod backup;
mod builder;
mod checkpoint;
mod core;
mod envelope;
mod features;
mod folder;
mod handle;
#[cfg(any(test, fuzzing))]
mod harness;
mod intake;
mod join;
mod log_salvage;
mod manifest;
mod names;
mod presence;
mod query;
mod reads;
mod records;
mod recovery;
mod repair;
mod scan;
mod schema_change;
mod statements;
mod stats;
mod verify;
mod views;
mod writer;
mod writes;

pub use builder::{DEFAULT_MAX_FUTURE, DEFAULT_QUERY_BYTES, DbBuilder};
pub use features::Features;
pub use handle::Db;
#[cfg(fuzzing)]
pub use harness::fuzzing;
pub use join::{Join, Joined};
pub use query::{Aggregate, Sql};
pub use reads::AsOf;
pub use repair::Repair;
pub use stats::{SignalStats, Stats, TierStats};
pub use verify::Verification;

#[cfg(test)]
mod tests;
