//! [`Db`] and what stands behind it: the write path, checkpoints and recovery.

mod apply;
mod backup;
mod builder;
mod checkpoint;
mod core;
mod features;
mod folder;
mod handle;
mod intake;
mod join;
mod manifest;
mod names;
mod query;
mod reads;
mod records;
mod recovery;
mod scan;
mod schema_change;
mod stats;
mod views;
mod writer;
mod writes;

pub use builder::DbBuilder;
pub use features::Features;
pub use handle::Db;
pub use join::{Join, Joined};
pub use query::{Aggregate, Sql};
pub use reads::AsOf;
pub use stats::{SignalStats, Stats, TierStats};

#[cfg(test)]
mod tests;
