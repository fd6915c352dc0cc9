//! One operator's state for one group: adding to it, merging it, reading it and storing it.

use std::cmp::Ordering;

use foldhash::HashSet;

use super::bag::Bag;
use super::sketch::{Rebuilt, Sketch};
use super::spread::{Moments, Welford};
use super::sum::Sum;
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Result, Value, fields};
use crate::operators::{Form, Function, Operator};
use crate::scalar::{Datum, key};
use crate::storage::Bytes;

/// What the allocator adds to each block, about.
const BLOCK_BYTES: usize = 24;

#[derive(Clone)]
pub(crate) enum State {
    Count(i64),
    Sum(Sum),
    /// The least value and the greatest.
    Extremes(Option<Box<[Value; 2]>>),
    Welford(Welford),
    Moments(Box<Moments>),
    /// The keys of the distinct values.
    Set(Box<HashSet<Bytes>>),
    Numbers(Vec<f64>),
    Bag(Bag),
    Sketch(Box<Sketch>),
    Rebuilt(Box<Rebuilt>),
}

/// What adding needs besides the state.
#[derive(Default)]
pub(crate) struct Scratch {
    entry: Vec<u8>,
    /// The bytes that the states of a scan have taken from the heap.
    pub(crate) grown: usize,
}

/// The keys of values in order, each with its count.
pub(crate) type Values = Box<dyn Iterator<Item = (Bytes, i64)> + Send>;

impl Scratch {
    #[inline]
    fn key(&mut self, datum: &Datum<'_>) -> &mut Vec<u8> {
        self.entry.clear();
        key::put(datum, &mut self.entry);
        &mut self.entry
    }
}

impl State {
    pub(crate) fn new(operator: Operator, form: Form) -> Self {
        use Operator as O;
        match (operator, form) {
            (O::Count, _) => Self::Count(0),
            (O::Sum, _) => Self::Sum(Sum::default()),
            (O::Extremes | O::Distinct, Form::Changing) => Self::Bag(Bag::default()),
            (O::Extremes, _) => Self::Extremes(None),
            (O::Distinct, _) => Self::Set(Box::default()),
            (O::Spread, Form::Changing) => Self::Moments(Box::default()),
            (O::Spread, _) => Self::Welford(Welford::default()),
            (O::Quantiles, Form::Scan) => Self::Numbers(Vec::new()),
            (O::Quantiles, _) => Self::Bag(Bag::default()),
            (O::HyperLogLog | O::TDigest, Form::Changing) => {
                Self::Rebuilt(Rebuilt::new(operator, Bag::default()).into())
            }
            (O::HyperLogLog | O::TDigest, _) => Self::Sketch(Sketch::new(operator).into()),
        }
    }

    /// What a new state has taken from the heap.
    pub(crate) fn first_bytes(&self) -> usize {
        match self {
            Self::Set(_) => size_of::<HashSet<Bytes>>() + 2 * BLOCK_BYTES,
            Self::Sketch(sketch) => sketch.bytes() + 2 * BLOCK_BYTES,
            _ => 0,
        }
    }

    /// Adds a value that is not null, and says whether it has a type that the operator takes.
    /// `times` is 1, or -1 in [`Form::Changing`]. To count, or where repeats are ignored, it can
    /// be more.
    #[inline]
    pub(crate) fn add(
        &mut self,
        operator: Operator,
        datum: &Datum<'_>,
        times: i64,
        scratch: &mut Scratch,
    ) -> bool {
        match (self, datum, datum.as_float()) {
            (_, Datum::Wrong, _) => return false,
            (Self::Count(count), ..) => *count += times,
            (Self::Sum(sum), Datum::Float(n), _) => sum.add_float(*n, times, &mut scratch.grown),
            (Self::Sum(sum), Datum::Int(n), _) => sum.add_whole(*n, times),
            (Self::Sum(sum), Datum::Bool(truth), _) => sum.add_whole((*truth).into(), times),
            (Self::Extremes(extremes), ..) => widen(extremes, datum, &mut scratch.grown),
            (Self::Welford(welford), _, Some(number)) => welford.add(number),
            (state, _, number) => return state.add_rarely(operator, datum, number, times, scratch),
        }
        true
    }

    fn add_rarely(
        &mut self,
        operator: Operator,
        datum: &Datum<'_>,
        number: Option<f64>,
        times: i64,
        scratch: &mut Scratch,
    ) -> bool {
        let number = number.filter(|number| operator != Operator::TDigest || number.is_finite());
        match (self, number) {
            (_, None) if !operator.ignores_repeats() => return false,
            (Self::Moments(moments), Some(number)) => moments.add(number, times),
            (Self::Numbers(numbers), Some(number)) => {
                scratch.grown +=
                    size_of::<f64>() + if numbers.is_empty() { 2 * BLOCK_BYTES } else { 4 };
                numbers.push(number);
            }
            (Self::Set(set), _) => {
                let (entry, before) = (&scratch.key(datum)[..], set.capacity());
                if !set.contains(entry) {
                    let spilled = if entry.len() > 20 { entry.len() + BLOCK_BYTES } else { 0 };
                    set.insert(entry.into());
                    // Each place in the table, and its copy when the set is sorted.
                    let table = (set.capacity() - before) * (size_of::<Bytes>() + 1) * 8 / 7;
                    scratch.grown += spilled + table + size_of::<Bytes>();
                }
            }
            (Self::Bag(bag), _) => {
                let entry = scratch.key(datum);
                entry.extend(
                    (operator == Operator::Extremes && key::loses_its_type(datum)).then_some(1),
                );
                bag.add(entry, times);
            }
            (Self::Sketch(sketch), _) => {
                let before = sketch.bytes();
                sketch.add(datum, scratch.key(datum));
                scratch.grown = (scratch.grown + sketch.bytes()).saturating_sub(before);
            }
            (Self::Rebuilt(rebuilt), _) => rebuilt.add(datum, scratch.key(datum), times),
            _ => return false,
        }
        true
    }

    /// Takes in a state of the same operator and form.
    pub(crate) fn merge(&mut self, other: Self) {
        match (self, other) {
            (Self::Count(own), Self::Count(other)) => *own += other,
            (Self::Sum(own), Self::Sum(other)) => own.merge(other),
            (Self::Extremes(own), Self::Extremes(Some(other))) => {
                other.iter().for_each(|value| widen(own, &Datum::of(value), &mut 0));
            }
            (Self::Welford(own), Self::Welford(other)) => own.merge(other),
            (Self::Moments(own), Self::Moments(other)) => own.merge(&other),
            (Self::Set(own), Self::Set(other)) => own.extend(*other),
            (Self::Bag(own), Self::Bag(other)) => own.merge(other),
            (Self::Sketch(own), Self::Sketch(other)) => own.merge(&other),
            (Self::Rebuilt(own), Self::Rebuilt(other)) => own.merge(*other),
            _ => {}
        }
    }

    /// A copy that reads and merges as this does, without what only deletes need.
    pub(crate) fn summary(&self, operator: Operator) -> Self {
        match self {
            Self::Bag(bag) if operator == Operator::Extremes => {
                Self::Extremes(bag.extremes().map(Box::new))
            }
            Self::Rebuilt(rebuilt) => Self::Sketch(rebuilt.sketch().clone().into()),
            other => other.clone(),
        }
    }

    /// Takes out the values of a state that grows with them, and leaves their number. They can
    /// then be merged as a stream, so that even one group need not fit in memory.
    pub(crate) fn take_values(&mut self) -> Option<Values> {
        match std::mem::replace(self, Self::Count(0)) {
            Self::Set(set) => {
                let mut entries = Vec::from_iter(*set);
                entries.sort_unstable();
                Some(Box::new(entries.into_iter().map(|entry| (entry, 1))))
            }
            Self::Numbers(mut numbers) => {
                *self = Self::Count(numbers.len() as i64);
                numbers.sort_unstable_by(|&a, &b| Datum::Float(a).order(&Datum::Float(b)));
                let (mut numbers, mut scratch) =
                    (numbers.into_iter().peekable(), Scratch::default());
                Some(Box::new(std::iter::from_fn(move || {
                    let number = numbers.next()?;
                    let repeats = std::iter::from_fn(|| numbers.next_if_eq(&number)).count();
                    Some((scratch.key(&Datum::Float(number))[..].into(), 1 + repeats as i64))
                })))
            }
            other => {
                *self = other;
                None
            }
        }
    }

    pub(crate) fn read(&self, function: Function) -> Result<Value> {
        let spread = |variance: Option<f64>| {
            variance
                .map(|each| if function == Function::Stddev { each.sqrt() } else { each })
                .into()
        };
        let extreme = |pair: &[Value; 2]| pair[usize::from(function == Function::Max)].clone();
        Ok(match (self, function) {
            (Self::Count(count), _) => Value::Int(*count),
            (Self::Sum(sum), Function::Avg) => sum.avg(),
            (Self::Sum(sum), _) => sum.sum()?,
            (Self::Extremes(pair), _) => pair.as_deref().map(extreme).into(),
            (Self::Welford(welford), _) => spread(welford.variance()),
            (Self::Moments(moments), _) => spread(moments.variance()),
            (Self::Set(set), _) => Value::Int(set.len() as i64),
            (Self::Bag(bag), Function::Count) => Value::Int(bag.len() as i64),
            (Self::Bag(bag), Function::Quantile(fraction)) => bag.quantile(fraction).into(),
            (Self::Bag(bag), _) => bag.extremes().as_ref().map(extreme).into(),
            (Self::Sketch(sketch), _) => sketch.read(function),
            (Self::Rebuilt(rebuilt), _) => rebuilt.sketch().read(function),
            // These are read only by way of `take_values`.
            (Self::Numbers(_), _) => Value::Null,
        })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Count(count) => out.put_signed(*count),
            Self::Sum(sum) => sum.encode(out),
            Self::Extremes(None) => fields::pack_value(&Value::Null, out),
            Self::Extremes(Some(pair)) => {
                pair.iter().for_each(|each| fields::pack_value(each, out))
            }
            Self::Welford(welford) => welford.encode(out),
            Self::Moments(moments) => moments.encode(out),
            Self::Set(set) => {
                out.put_len(set.len());
                set.iter().for_each(|entry| out.put_bytes(entry));
            }
            Self::Numbers(numbers) => out.put_signed(numbers.len() as i64),
            Self::Bag(bag) => bag.encode(out),
            Self::Sketch(sketch) => sketch.encode(out),
            Self::Rebuilt(rebuilt) => rebuilt.values.encode(out),
        }
    }

    /// In [`Form::Scan`], this reads what [`State::take_values`] left.
    pub(crate) fn decode(operator: Operator, form: Form, reader: &mut Reader<'_>) -> Decoded<Self> {
        if form == Form::Scan && matches!(operator, Operator::Distinct | Operator::Quantiles) {
            return reader.tally().map(Self::Count);
        }
        Ok(match Self::new(operator, form) {
            Self::Count(_) | Self::Numbers(_) => Self::Count(reader.tally()?),
            Self::Sum(_) => Self::Sum(Sum::decode(reader)?),
            Self::Extremes(_) => Self::Extremes(match fields::unpack_value(reader)? {
                Value::Null => None,
                least => Some([least, fields::unpack_value(reader)?].into()),
            }),
            Self::Welford(_) => Self::Welford(Welford::decode(reader)?),
            Self::Moments(_) => Self::Moments(Moments::decode(reader)?.into()),
            Self::Set(_) => Self::Set(Box::new(reader.list(|r| r.bytes().map(Bytes::from))?)),
            Self::Bag(_) => Self::Bag(Bag::decode(reader)?),
            Self::Sketch(empty) => Self::Sketch(empty.decode(reader)?.into()),
            Self::Rebuilt(_) => Self::Rebuilt(Rebuilt::new(operator, Bag::decode(reader)?).into()),
        })
    }
}

#[inline]
fn widen(extremes: &mut Option<Box<[Value; 2]>>, datum: &Datum<'_>, grown: &mut usize) {
    if let (Datum::Float(number), Some([Value::Float(least), Value::Float(greatest)])) =
        (datum, extremes.as_deref())
        && (least..=greatest).contains(&number)
    {
        return;
    }
    // Of 5 and 5.0 the first is the lesser, so that the order of arrival does not show.
    let is_float = |datum: &Datum<'_>| matches!(datum, Datum::Float(_));
    let text_bytes =
        |value: &Value| if let Value::Text(text) = value { text.len() + BLOCK_BYTES } else { 0 };
    let owned = || match *datum {
        Datum::Float(number) => Value::Float(number + 0.0),
        _ => datum.borrowed().into_value(),
    };
    let pair = extremes.get_or_insert_with(|| {
        let value = owned();
        *grown += size_of::<[Value; 2]>() + BLOCK_BYTES + 2 * text_bytes(&value);
        Box::new([value.clone(), value])
    });
    for (held, beyond) in pair.iter_mut().zip([Ordering::Less, Ordering::Greater]) {
        let other = Datum::of(held);
        if datum.order(&other).then(is_float(datum).cmp(&is_float(&other))) == beyond {
            let was = text_bytes(held);
            *held = owned();
            *grown = (*grown + text_bytes(held)).saturating_sub(was);
        }
    }
}
