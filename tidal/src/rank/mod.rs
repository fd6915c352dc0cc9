//! Answers: features of one entity or many, now or in the past, and the entities that lead.

mod batch;
mod feature;
mod history;
mod past;
mod plan;
mod tiers;
mod top;

pub use history::{Bucket, Period};
pub use top::Ranked;

pub(crate) use feature::{Feature, Measure, When};
pub(crate) use history::TimeBounds;
pub(crate) use plan::Plan;
pub(crate) use tiers::Tiers;
