//! The list of operators, what a planner may assume of each, and their names in SQL.

use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::scalar::Type;

/// A HyperLogLog sketch has 2^14 registers.
pub(super) const HLL_LG_REGISTERS: u8 = 14;
/// Its standard error is 1.04 over the root of that number.
const HLL_STANDARD_ERROR: f64 = 1.04 / (1 << (HLL_LG_REGISTERS / 2)) as f64;

/// What is kept about a group's values.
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
    /// A stored view names an operator by its position here.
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

    /// Whether it makes no difference how many times a value is given. Such an operator can be
    /// answered from a rollup's buckets or from a view's keys.
    pub(crate) fn ignores_repeats(self) -> bool {
        matches!(self, Self::Extremes | Self::Distinct | Self::HyperLogLog)
    }

    /// Whether its state grows with its values, so that a scan merges those as a sorted stream.
    pub(crate) fn streams_values(self) -> bool {
        matches!(self, Self::Distinct | Self::Quantiles)
    }

    /// The operator that `DISTINCT` makes of this one, if it takes that word.
    pub(crate) fn with_distinct(self) -> Option<Self> {
        (self == Self::Count).then_some(Self::Distinct)
    }

    /// The type of its statistics, given that of its values.
    pub(crate) fn result_type(self, input: Type) -> Type {
        if self == Self::Extremes { input } else { Type::Number }
    }

    /// The standard error of its estimate, as a share of that, if it has a known one.
    pub(crate) fn standard_error(self) -> Option<f64> {
        (self == Self::HyperLogLog).then_some(HLL_STANDARD_ERROR)
    }
}

/// An answer that is read off an operator's state.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Statistic {
    /// Of any operator that counts values, or distinct values.
    Count,
    Sum,
    Avg,
    Min,
    Max,
    Variance,
    Stddev,
    /// At a fraction from 0 to 1.
    Quantile(f64),
}

impl Statistic {
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.put_varint(match self {
            Self::Count => 0,
            Self::Sum => 1,
            Self::Avg => 2,
            Self::Min => 3,
            Self::Max => 4,
            Self::Variance => 5,
            Self::Stddev => 6,
            Self::Quantile(_) => 7,
        });
        if let Self::Quantile(fraction) = self {
            out.put_f64(fraction);
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(match reader.varint()? {
            0 => Self::Count,
            1 => Self::Sum,
            2 => Self::Avg,
            3 => Self::Min,
            4 => Self::Max,
            5 => Self::Variance,
            6 => Self::Stddev,
            7 => Self::Quantile(reader.f64()?.clamp(0.0, 1.0)),
            _ => return Err(Malformed),
        })
    }
}

/// What will be asked of a state, which decides how much it must keep.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// It is added to, and read once. This is a query's.
    Scan,
    /// It is added to, and read at any time. This is that of a view over events.
    Growing,
    /// Values are taken out of it too. This is that of a view over records.
    Changing,
}

/// An aggregate function of SQL.
pub(crate) struct AggregateFunction {
    /// How it is written. A second argument is the fraction of a quantile.
    pub(crate) usage: &'static str,
    pub(crate) operator: Operator,
    pub(crate) statistic: Statistic,
}

const fn function(
    usage: &'static str,
    operator: Operator,
    statistic: Statistic,
) -> AggregateFunction {
    AggregateFunction { usage, operator, statistic }
}

pub(crate) const AGGREGATE_FUNCTIONS: &[AggregateFunction] = &[
    function("count(x)", Operator::Count, Statistic::Count),
    function("sum(x)", Operator::Sum, Statistic::Sum),
    function("avg(x)", Operator::Sum, Statistic::Avg),
    function("mean(x)", Operator::Sum, Statistic::Avg),
    function("min(x)", Operator::Extremes, Statistic::Min),
    function("max(x)", Operator::Extremes, Statistic::Max),
    function("variance(x)", Operator::Spread, Statistic::Variance),
    function("var_samp(x)", Operator::Spread, Statistic::Variance),
    function("stddev(x)", Operator::Spread, Statistic::Stddev),
    function("stddev_samp(x)", Operator::Spread, Statistic::Stddev),
    function("median(x)", Operator::Quantiles, Statistic::Quantile(0.5)),
    function("quantile_cont(x, fraction)", Operator::Quantiles, Statistic::Quantile(0.5)),
    function("approx_count_distinct(x)", Operator::HyperLogLog, Statistic::Count),
    function("approx_quantile(x, fraction)", Operator::TDigest, Statistic::Quantile(0.5)),
];

#[cfg(test)]
mod tests {
    use super::*;

    /// A stored view has operators by number, so the list may only grow at its end.
    #[test]
    fn an_operator_keeps_its_number() {
        let operators = "[Count, Sum, Extremes, Spread, Distinct, Quantiles, HyperLogLog, TDigest]";
        assert_eq!(format!("{:?}", Operator::ALL), operators);
        for (number, operator) in Operator::ALL.into_iter().enumerate() {
            assert_eq!(operator as usize, number);
        }
    }

    #[test]
    fn a_statistic_keeps_its_number_and_comes_back() {
        use Statistic::*;
        let all = [Count, Sum, Avg, Min, Max, Variance, Stddev, Quantile(0.25)];
        for (statistic, number) in all.into_iter().zip(0_u8..) {
            let mut bytes = Vec::new();
            statistic.encode(&mut bytes);
            assert_eq!(bytes[0], number);
            assert_eq!(Reader::whole(&bytes, Statistic::decode), Ok(statistic));
        }
    }
}
