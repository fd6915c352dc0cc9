//! The state of any operator for one group, and the dispatch to its own code.
//!
//! This is an enum and not a trait object, so that a scan keeps its states in one flat array and
//! inlines the common additions. A state does not record its operator: the caller passes the one
//! that it was made for.

use super::bag::{Bag, MergedValues, SortedValues, WHOLE_FLOAT_MARK};
use super::distinct::{DistinctSet, count_distinct};
use super::extremes::Extremes;
use super::operator::{Form, Operator, Statistic};
use super::quantiles::{NumberList, thin};
use super::scratch::{BLOCK_BYTES, Scratch};
use super::sketch::{RebuiltSketch, Sketch};
use super::spread::{Moments, Welford};
use super::sum::Sum;
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Result, Value};
use crate::scalar::{Datum, key};

/// What a state is left with once some values have been taken out of it, from best to worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Remainder {
    Exact,
    /// It has lost a few digits, which would add up if it were done again and again.
    Rounded,
    /// It may have kept their share.
    Wrong,
}

/// Every group has one of these for each operator, so the large variants are boxed.
#[derive(Clone)]
pub(crate) enum OperatorState {
    Count(i64),
    Sum(Sum),
    Extremes(Extremes),
    Welford(Welford),
    Moments(Box<Moments>),
    DistinctSet(Box<DistinctSet>),
    NumberList(NumberList),
    Bag(Bag),
    Sketch(Box<Sketch>),
    RebuiltSketch(Box<RebuiltSketch>),
}

impl OperatorState {
    /// The state of no values.
    pub(crate) fn new(operator: Operator, form: Form) -> Self {
        match (operator, form) {
            (Operator::Count, _) => Self::Count(0),
            (Operator::Sum, _) => Self::Sum(Sum::default()),
            (Operator::Extremes, Form::Changing) => Self::Bag(Bag::default()),
            (Operator::Extremes, _) => Self::Extremes(Extremes::default()),
            (Operator::Spread, Form::Changing) => Self::Moments(Box::default()),
            (Operator::Spread, _) => Self::Welford(Welford::default()),
            (Operator::Distinct, Form::Changing) => Self::Bag(Bag::default()),
            (Operator::Distinct, _) => Self::DistinctSet(Box::default()),
            (Operator::Quantiles, Form::Scan) => Self::NumberList(NumberList::default()),
            (Operator::Quantiles, _) => Self::Bag(Bag::default()),
            (Operator::HyperLogLog | Operator::TDigest, Form::Changing) => {
                Self::RebuiltSketch(Box::new(RebuiltSketch::new(operator, Bag::default())))
            }
            (Operator::HyperLogLog | Operator::TDigest, _) => {
                Self::Sketch(Box::new(Sketch::new(operator)))
            }
        }
    }

    /// What a new state of [`Form::Scan`] has taken from the heap. [`Scratch`] counts the rest.
    pub(crate) fn initial_heap_bytes(&self) -> usize {
        match self {
            Self::DistinctSet(_) => size_of::<DistinctSet>() + 2 * BLOCK_BYTES,
            Self::Sketch(sketch) => sketch.heap_bytes() + 2 * BLOCK_BYTES,
            _ => 0,
        }
    }

    /// Adds a value that is not null. Returns false if the operator does not take its type.
    ///
    /// `times` is 1, or in [`Form::Changing`] it is -1 to take the value out. It can be more for a
    /// count, and for an operator that ignores repeats. See also [`OperatorState::take_out`].
    #[inline]
    pub(crate) fn add(
        &mut self,
        operator: Operator,
        datum: &Datum<'_>,
        times: i64,
        scratch: &mut Scratch,
    ) -> bool {
        debug_assert!(!matches!(datum, Datum::Null));
        match (self, datum) {
            (_, Datum::Wrong) => return false,
            (Self::Count(count), _) => *count += times,
            (Self::Sum(sum), &Datum::Float(float)) => sum.add_float(float, times, scratch),
            (Self::Sum(sum), &Datum::Int(whole)) => sum.add_whole(whole, times),
            (Self::Sum(sum), &Datum::Bool(truth)) => sum.add_whole(truth.into(), times),
            (Self::Extremes(extremes), _) => extremes.add(datum, scratch),
            (Self::Welford(welford), &Datum::Float(float)) => welford.add(float),
            (Self::Welford(welford), &Datum::Int(whole)) => welford.add(whole as f64),
            (state, _) => return state.add_out_of_line(operator, datum, times, scratch),
        }
        true
    }

    /// The rest of [`OperatorState::add`], which is too large to inline into the loop of a scan.
    fn add_out_of_line(
        &mut self,
        operator: Operator,
        datum: &Datum<'_>,
        times: i64,
        scratch: &mut Scratch,
    ) -> bool {
        match (self, datum.as_float()) {
            // These come here only with a value that they do not take.
            (Self::Count(_) | Self::Sum(_) | Self::Extremes(_) | Self::Welford(_), _) => {
                return false;
            }
            (Self::Moments(_) | Self::NumberList(_), None) => return false,
            (Self::Moments(moments), Some(number)) => moments.add(number, times),
            (Self::NumberList(list), Some(number)) => list.add(number, scratch),
            (Self::DistinctSet(set), _) => set.add(datum, scratch),
            (Self::Bag(_), None) if operator == Operator::Quantiles => return false,
            (Self::Bag(bag), _) => {
                let key = scratch.key(datum);
                if operator == Operator::Extremes && key::is_whole_float(datum) {
                    key.push(WHOLE_FLOAT_MARK);
                }
                bag.add(key, times);
            }
            (Self::Sketch(_) | Self::RebuiltSketch(_), _) if !Sketch::accepts(operator, datum) => {
                return false;
            }
            (Self::Sketch(sketch), _) => sketch.add(datum, scratch),
            (Self::RebuiltSketch(rebuilt), _) => rebuilt.add(datum, times, scratch),
        }
        true
    }

    /// Takes in a state of the same operator and form.
    pub(crate) fn merge(&mut self, other: Self) {
        match (self, other) {
            (Self::Count(own), Self::Count(other)) => *own += other,
            (Self::Sum(own), Self::Sum(other)) => own.merge(other),
            (Self::Extremes(own), Self::Extremes(other)) => own.merge(&other),
            (Self::Welford(own), Self::Welford(other)) => own.merge(other),
            (Self::Moments(own), Self::Moments(other)) => own.merge(&other),
            (Self::DistinctSet(own), Self::DistinctSet(other)) => own.merge(*other),
            (Self::Bag(own), Self::Bag(other)) => own.merge(other),
            (Self::Sketch(own), Self::Sketch(other)) => own.merge(&other),
            (Self::RebuiltSketch(own), Self::RebuiltSketch(other)) => own.merge(*other),
            // The variants are spelled out so that a new one cannot be forgotten above. A list of
            // numbers is merged only as a stream.
            (
                Self::Count(_)
                | Self::Sum(_)
                | Self::Extremes(_)
                | Self::Welford(_)
                | Self::Moments(_)
                | Self::DistinctSet(_)
                | Self::NumberList(_)
                | Self::Bag(_)
                | Self::Sketch(_)
                | Self::RebuiltSketch(_),
                _,
            ) => debug_assert!(false, "only states of one operator and form are merged"),
        }
    }

    /// Takes out of a state of [`Form::Growing`] the values that `taken` was given -1 times each.
    pub(crate) fn take_out(&mut self, taken: &Self) -> Remainder {
        let is_exact = match (self, taken) {
            (own @ (Self::Count(_) | Self::Sum(_) | Self::Bag(_)), _) => {
                own.merge(taken.clone());
                true
            }
            // The others pay no heed to a sign, so `taken` is the state of those values.
            (Self::Welford(_), Self::Welford(taken)) if taken.is_empty() => true,
            (Self::Welford(own), Self::Welford(taken)) => {
                return if own.take_out(*taken) { Remainder::Rounded } else { Remainder::Wrong };
            }
            (Self::Extremes(own), Self::Extremes(taken)) => own.lies_outside(taken),
            (Self::DistinctSet(_), Self::DistinctSet(taken)) => taken.count() == 0,
            (Self::Sketch(_), Self::Sketch(taken)) => taken.is_empty(),
            _ => {
                debug_assert!(false, "only a view over events has values taken out by a delete");
                false
            }
        };
        if is_exact { Remainder::Exact } else { Remainder::Wrong }
    }

    /// A copy that reads and merges as this does, without what is kept only to take values out.
    pub(crate) fn summary(&self, operator: Operator) -> Self {
        match self {
            Self::Bag(bag) if operator == Operator::Extremes => Self::Extremes(bag.extremes()),
            Self::RebuiltSketch(rebuilt) => Self::Sketch(Box::new(rebuilt.sketch().clone())),
            other => other.clone(),
        }
    }

    /// Takes the values out of a scan's state, if its operator [streams](Operator::streams_values)
    /// them, so that even one group need not fit in memory. A count is left in its place, and after
    /// the merge [`OperatorState::absorb_values`] makes that readable again.
    pub(crate) fn take_values(&mut self) -> Option<SortedValues> {
        match self {
            Self::DistinctSet(set) => {
                let set = std::mem::take(&mut **set);
                *self = Self::Count(0);
                Some(set.into_sorted())
            }
            Self::NumberList(list) => {
                let list = std::mem::take(list);
                *self = Self::Count(list.count());
                Some(list.into_sorted())
            }
            _ => None,
        }
    }

    /// Reads the merged stream of the values that were taken out of a group's states. This then
    /// answers the given statistics, and no others.
    pub(crate) fn absorb_values(
        &mut self,
        operator: Operator,
        statistics: impl Iterator<Item = Statistic>,
        values: &mut impl MergedValues,
    ) -> Result<()> {
        match (operator, &*self) {
            (Operator::Distinct, _) => *self = Self::Count(count_distinct(values)?),
            (Operator::Quantiles, &Self::Count(total)) => {
                let fractions = statistics.filter_map(|statistic| match statistic {
                    Statistic::Quantile(fraction) => Some(fraction),
                    _ => None,
                });
                *self = Self::Bag(thin(values, total, fractions)?);
            }
            _ => debug_assert!(false, "no values were taken out of this state of {operator:?}"),
        }
        Ok(())
    }

    /// Reads a statistic of this state's operator. Only a sum that overflows can fail.
    pub(crate) fn read(&self, statistic: Statistic) -> Result<Value> {
        Ok(match (self, statistic) {
            (Self::Count(count), _) => Value::Int(*count),
            (Self::Sum(sum), Statistic::Avg) => sum.avg(),
            (Self::Sum(sum), _) => sum.sum()?,
            (Self::Extremes(extremes), _) => extremes.read(statistic),
            (Self::Welford(welford), Statistic::Stddev) => welford.variance().map(f64::sqrt).into(),
            (Self::Welford(welford), _) => welford.variance().into(),
            (Self::Moments(moments), Statistic::Stddev) => moments.variance().map(f64::sqrt).into(),
            (Self::Moments(moments), _) => moments.variance().into(),
            (Self::DistinctSet(set), _) => Value::Int(set.count() as i64),
            (Self::Bag(bag), Statistic::Count) => Value::Int(bag.distinct() as i64),
            (Self::Bag(bag), Statistic::Quantile(fraction)) => bag.quantile(fraction).into(),
            (Self::Bag(bag), Statistic::Max) => bag.greatest().into(),
            (Self::Bag(bag), _) => bag.least().into(),
            (Self::Sketch(sketch), _) => sketch.read(statistic),
            (Self::RebuiltSketch(rebuilt), _) => rebuilt.sketch().read(statistic),
            (Self::NumberList(_), _) => {
                debug_assert!(false, "a list of numbers is read only as a stream");
                Value::Null
            }
        })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Count(count) => out.put_signed(*count),
            Self::Sum(sum) => sum.encode(out),
            Self::Extremes(extremes) => extremes.encode(out),
            Self::Welford(welford) => welford.encode(out),
            Self::Moments(moments) => moments.encode(out),
            Self::DistinctSet(set) => set.encode(out),
            Self::NumberList(list) => out.put_signed(list.count()),
            Self::Bag(bag) => bag.encode(out),
            Self::Sketch(sketch) => sketch.encode(out),
            Self::RebuiltSketch(rebuilt) => rebuilt.encode(out),
        }
    }

    /// In [`Form::Scan`], this reads what [`OperatorState::take_values`] left.
    pub(crate) fn decode(operator: Operator, form: Form, reader: &mut Reader<'_>) -> Decoded<Self> {
        if form == Form::Scan && operator.streams_values() {
            return reader.tally().map(Self::Count);
        }
        // The bytes do not say which state they are. An empty one of the same kind does.
        Ok(match Self::new(operator, form) {
            Self::Count(_) | Self::NumberList(_) => Self::Count(reader.tally()?),
            Self::Sum(_) => Self::Sum(Sum::decode(reader)?),
            Self::Extremes(_) => Self::Extremes(Extremes::decode(reader)?),
            Self::Welford(_) => Self::Welford(Welford::decode(reader)?),
            Self::Moments(_) => Self::Moments(Box::new(Moments::decode(reader)?)),
            Self::DistinctSet(_) => Self::DistinctSet(Box::new(DistinctSet::decode(reader)?)),
            Self::Bag(_) => Self::Bag(Bag::decode(reader)?),
            Self::Sketch(_) => Self::Sketch(Box::new(Sketch::decode(operator, reader)?)),
            Self::RebuiltSketch(_) => {
                Self::RebuiltSketch(Box::new(RebuiltSketch::new(operator, Bag::decode(reader)?)))
            }
        })
    }
}
