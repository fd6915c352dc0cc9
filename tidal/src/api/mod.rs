//! [`Db`] and the handles that it gives out.

mod builder;
mod db;
mod features;
mod join;
mod query;
mod reads;
mod scan;
mod schema;
mod statements;
mod stats;
mod views;
mod writes;

pub use builder::DbBuilder;
pub(crate) use builder::Options;
pub use db::Db;
pub use features::Features;
pub use join::{Join, Joined};
pub use query::{Aggregate, Sql};
pub use reads::AsOf;
pub use stats::{SignalStats, Stats, TierStats};
