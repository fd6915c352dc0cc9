//! The mergeable operators. Scans, spills, view builds and view upkeep all use these and no others.

mod bag;
mod exact;
mod sketch;
mod spread;
mod state;
mod sum;

pub(crate) use bag::Thinner;
pub(crate) use sketch::STANDARD_ERROR;
pub(crate) use state::{Scratch, State, Values};

/// What is kept about a group's values. A stored view names one by its place in [`Operator::ALL`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operator {
    Count,
    Sum,
    Extremes,
    Spread,
    Distinct,
    Quantiles,
    HyperLogLog,
    TDigest,
}

impl Operator {
    pub(crate) const ALL: [Self; 8] = [
        Self::Count,
        Self::Sum,
        Self::Extremes,
        Self::Spread,
        Self::Distinct,
        Self::Quantiles,
        Self::HyperLogLog,
        Self::TDigest,
    ];

    /// Whether it makes no difference how many times a value is given.
    pub(crate) fn ignores_repeats(self) -> bool {
        matches!(self, Self::Extremes | Self::Distinct | Self::HyperLogLog)
    }
}

/// An answer that is read off an operator. Several can share one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Function {
    /// Of any operator that counts, or that counts distinct values.
    Count,
    Sum,
    Avg,
    Min,
    Max,
    Variance,
    Stddev,
    Quantile(f64),
}

/// What will be asked of a state, which decides how much it must keep.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// It is added to, and read once.
    Scan,
    /// It is added to, and read at any time.
    Growing,
    /// Values are taken out of it too.
    Changing,
}
