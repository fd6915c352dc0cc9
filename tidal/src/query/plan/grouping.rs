//! The grouping step of a plan: its keys, and what is computed for each group.
//!
//! ```text
//! SELECT brand, sum(price), avg(price), max(price) … GROUP BY brand
//!
//! keys          brand
//! accumulators  0: Sum of price       1: Extremes of price
//! aggregates    Sum of 0, Avg of 0    Max of 1
//! ```
//!
//! No list has an item twice, so aggregates share a state wherever they can.

use crate::model::Value;
use crate::operators::{Operator, OperatorState, Scratch, Statistic};
use crate::scalar::{Datum, Func, Slots, Term, Verdict};

/// The terms in it are over the rows that are read. It gives each group as slots of its own: the
/// keys, and then the aggregates.
#[derive(Debug, Clone, Default)]
pub(crate) struct Grouping {
    pub(crate) keys: Vec<Term>,
    /// A group has one state for each of these.
    pub(crate) accumulators: Vec<Accumulator>,
    pub(crate) aggregates: Vec<AggregateCall>,
}

/// An operator, and the values of a group's rows that it is given.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Accumulator {
    pub(crate) operator: Operator,
    pub(crate) input: Term,
    /// The conditions of `FILTER`, which must all hold.
    pub(crate) filter: Vec<Term>,
}

/// A statistic that is read off the state of one accumulator.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct AggregateCall {
    /// A position in [`Grouping::accumulators`].
    pub(crate) accumulator: usize,
    pub(crate) statistic: Statistic,
}

/// The key `prefixes(…)`, which counts a row in each ancestor of a path. A grouping has at most
/// one.
#[derive(Clone, Copy)]
pub(crate) struct Prefixes<'a> {
    /// Its position among the keys.
    pub(crate) position: usize,
    pub(crate) path: &'a Term,
    pub(crate) separator: &'a str,
    pub(crate) max_depth: usize,
}

impl Grouping {
    /// The position of an aggregate, which is added if it is new.
    pub(super) fn add_aggregate(
        &mut self,
        accumulator: Accumulator,
        statistic: Statistic,
    ) -> usize {
        let accumulator = intern(&mut self.accumulators, accumulator);
        intern(&mut self.aggregates, AggregateCall { accumulator, statistic })
    }

    /// The statistics that are read off one accumulator.
    pub(crate) fn statistics_of(&self, accumulator: usize) -> impl Iterator<Item = Statistic> {
        self.aggregates
            .iter()
            .filter(move |aggregate| aggregate.accumulator == accumulator)
            .map(|aggregate| aggregate.statistic)
    }

    pub(crate) fn prefixes(&self) -> Option<Prefixes<'_>> {
        for (position, key) in self.keys.iter().enumerate() {
            if let Term::Call(Func::Prefixes, args) = key
                && let [path, Term::Const(Value::Text(separator)), Term::Const(Value::Int(depth))] =
                    &args[..]
            {
                let max_depth = usize::try_from(*depth).unwrap_or(usize::MAX);
                return Some(Prefixes { position, path, separator, max_depth });
            }
        }
        None
    }

    /// Every term that is evaluated over a row.
    pub(super) fn terms(&self) -> impl Iterator<Item = &Term> {
        self.keys.iter().chain(self.accumulators.iter().flat_map(Accumulator::terms))
    }
}

impl Accumulator {
    /// Gives a row to this accumulator's state, `times` times. A null is passed over. Returns false
    /// if the row was skipped for a value of the wrong type.
    #[inline]
    pub(crate) fn add_to(
        &self,
        state: &mut OperatorState,
        row: &(impl Slots + ?Sized),
        times: i64,
        scratch: &mut Scratch,
    ) -> bool {
        match Verdict::of(&self.filter, row) {
            Verdict::Taken => match self.input.eval(row) {
                Datum::Null => true,
                datum => state.add(self.operator, &datum, times, scratch),
            },
            Verdict::Refused => true,
            Verdict::Skipped => false,
        }
    }

    pub(super) fn terms(&self) -> impl Iterator<Item = &Term> {
        self.filter.iter().chain([&self.input])
    }

    /// Like [`Term::rewrite`], for each of its terms.
    pub(super) fn rewrite(&self, replace: &impl Fn(&Term) -> Option<Term>) -> Option<Self> {
        let input = self.input.rewrite(replace).ok()?;
        let filter = rewrite_all(&self.filter, replace)?;
        Some(Self { operator: self.operator, input, filter })
    }
}

/// Like [`Term::rewrite`], for several terms. It gives nothing if any of them has a slot left.
pub(super) fn rewrite_all<'t>(
    terms: impl IntoIterator<Item = &'t Term>,
    replace: &impl Fn(&Term) -> Option<Term>,
) -> Option<Vec<Term>> {
    terms.into_iter().map(|term| term.rewrite(replace).ok()).collect()
}

/// The position of an item in a list, to which it is appended if it is missing.
pub(super) fn intern<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    if let Some(position) = list.iter().position(|other| *other == item) {
        return position;
    }
    list.push(item);
    list.len() - 1
}
