//! Answers: features of one entity or many, now or in the past, the entities that lead, and joins.

mod batch;
mod feature;
mod history;
mod join;
mod past;
mod plan;
mod ratio;
mod sweep;
mod tiers;
mod top;

pub use feature::Feature;
pub use history::{Bucket, Period};
pub use top::{Among, Ranked};

pub(crate) use feature::{Measure, When};
pub(crate) use history::TimeBounds;
pub(crate) use join::Probes;
pub(crate) use plan::FeaturePlan;
pub(crate) use tiers::Tiers;
pub(crate) use top::keep_best;
