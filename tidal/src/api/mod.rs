//! [`Db`] and the handles that it gives out. These check arguments and document the calls, and
//! leave the work to the layers below.
//!
//! [`db`] has the handle itself. Each other file adds the calls of one subject to it.

mod builder;
mod condition;
mod db;
mod features;
mod join;
mod partitioned;
mod query;
mod reads;
mod scan;
mod schema;
mod statements;
mod stats;
mod views;
mod writes;

pub use builder::DbBuilder;
pub use condition::Condition;
pub use db::Db;
pub use features::Features;
pub use join::{Join, Joined};
pub use partitioned::Totals;
pub use query::{Aggregate, Sql};
pub use reads::AsOf;
pub use stats::{SignalStats, Stats, TierStats};
