//! One leaf of an Arrow batch, as cells.
//!
//! A leaf is a chain of arrays from a column down to its values. Each link turns a position in one
//! array into a position in the next, or for a list into a range of them, and any link may be null.
//!
//! ```text
//! items: list of struct { id: dictionary of texts }
//! List(offsets) -> Through(the same position) -> Through(keys) -> Values(texts)
//! ```

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use arrow_array::cast::AsArray;
use arrow_array::types::{self, ArrowPrimitiveType, ByteArrayType};
use arrow_array::{
    Array, OffsetSizeTrait, RecordBatch, downcast_dictionary_array, downcast_run_array,
};
use arrow_buffer::{ArrowNativeType, NullBuffer, i256};
use arrow_schema::{DataType, IntervalUnit, TimeUnit};

use crate::formats::cells::Origin;
use crate::formats::parquet::Shape;
use crate::formats::parquet::values::{Meaning, Stored, is_text, make_element, write_interval};
use crate::formats::typed_rows::LeafReader;
use crate::report::{Error, Result};
use crate::source::arrow_damage::{damaged, without_panic};
use crate::source::check_row_length;

const MILLISECONDS_PER_DAY: i64 = 86_400_000;

pub(super) struct Leaf<'a> {
    shape: &'a Shape,
    chain: Link<'a>,
    rows_written: usize,
}

struct Link<'a> {
    nulls: Option<&'a NullBuffer>,
    step: Step<'a>,
}

enum Step<'a> {
    Null,
    Values(Box<dyn Fn(usize) -> Value<'a> + 'a>),
    Through(Rc<dyn Fn(usize) -> usize + 'a>, Box<Link<'a>>),
    List(Rc<dyn Fn(usize) -> Range<usize> + 'a>, Box<Link<'a>>),
}

/// A value as an array holds it.
enum Value<'a> {
    Whole(i128),
    Wide(i256),
    Other(Stored),
    Text(&'a str),
    Bytes(&'a [u8]),
    Interval { months: i32, days: i32, seconds: f64 },
}

/// Adds a value's text to a string.
trait Spell: Fn(Value<'_>, &mut String) -> Result<Origin> {}
impl<F: Fn(Value<'_>, &mut String) -> Result<Origin>> Spell for F {}

impl<'a> Leaf<'a> {
    /// One for each of `shapes`, which are those of the batch's schema.
    pub(super) fn all_of(batch: &'a RecordBatch, shapes: &'a [Shape]) -> Result<Vec<Self>> {
        let mut chains = Vec::with_capacity(shapes.len());
        for column in batch.columns() {
            chains.extend(without_panic(|| chains_of(column))??);
        }
        if chains.len() != shapes.len() {
            return Err(damaged("a batch does not have the columns of the schema"));
        }
        let leaves = shapes.iter().zip(chains);
        Ok(leaves.map(|(shape, chain)| Self { shape, chain, rows_written: 0 }).collect())
    }

    /// Whether a row has bytes that are not text. `scratch` is only room to work in.
    pub(super) fn has_other_than_text(&self, row: usize, scratch: &mut String) -> Result<bool> {
        let is_found = Cell::new(false);
        scratch.clear();
        self.write(row, scratch, |value: Value<'_>, out: &mut String| {
            if matches!(value, Value::Bytes(bytes) if !is_text(bytes)) {
                is_found.set(true);
            }
            value.write(Meaning::Plain, out)
        })?;
        Ok(is_found.get())
    }

    #[inline]
    fn write(&self, row: usize, out: &mut String, spell: impl Spell) -> Result<Origin> {
        match self.chain.write(row, out, &spell) {
            Ok(Written::Nothing) => Ok(Origin::Bare),
            Ok(Written::Value(origin)) => Ok(origin),
            Ok(Written::List) => Ok(Origin::String),
            Err(error) => Err(error.in_column(&self.shape.name)),
        }
    }
}

impl LeafReader for Leaf<'_> {
    #[inline]
    fn write_next(&mut self, out: &mut String) -> Result<Origin> {
        self.rows_written += 1;
        self.rewrite(self.shape.meaning, out)
    }

    #[inline]
    fn rewrite(&mut self, meaning: Meaning, out: &mut String) -> Result<Origin> {
        let spell = |value: Value<'_>, out: &mut String| value.write(meaning, out);
        self.write(self.rows_written - 1, out, spell)
    }
}

enum Written {
    Nothing,
    Value(Origin),
    List,
}

impl Link<'_> {
    fn write(&self, at: usize, out: &mut String, spell: &impl Spell) -> Result<Written> {
        if self.nulls.is_some_and(|nulls| nulls.is_null(at)) {
            return Ok(Written::Nothing);
        }
        match &self.step {
            Step::Null => Ok(Written::Nothing),
            Step::Values(value_at) => spell(value_at(at), out).map(Written::Value),
            Step::Through(position_of, next) => next.write(position_of(at), out, spell),
            Step::List(range_of, next) => next.write_list(range_of(at), out, spell),
        }
    }

    fn write_list(
        &self,
        range: Range<usize>,
        out: &mut String,
        spell: &impl Spell,
    ) -> Result<Written> {
        out.push('[');
        for at in range.clone() {
            if at > range.start {
                out.push(',');
            }
            let start = out.len();
            match self.write(at, out, spell)? {
                Written::Nothing => out.push_str("null"),
                Written::Value(origin) => make_element(origin, start, out)?,
                Written::List => {}
            }
            check_row_length(out.len())?;
        }
        out.push(']');
        Ok(Written::List)
    }
}

impl Value<'_> {
    #[inline]
    fn write(self, meaning: Meaning, out: &mut String) -> Result<Origin> {
        match self {
            Self::Whole(number) => Ok(meaning.write_number(number, out)),
            Self::Wide(number) => meaning.write_bytes(&number.to_be_bytes(), out),
            Self::Other(stored) => meaning.write(&stored, out),
            Self::Bytes(bytes) => meaning.write_bytes(bytes, out),
            Self::Text(text) => {
                check_row_length(text.len())?;
                out.push_str(text);
                Ok(Origin::String)
            }
            Self::Interval { months, days, seconds } => {
                write_interval(months.into(), days.into(), seconds, out);
                Ok(Origin::String)
            }
        }
    }
}

/// One for each leaf of an array, depth first.
fn chains_of(array: &dyn Array) -> Result<Vec<Link<'_>>> {
    match array.data_type() {
        DataType::Struct(_) => {
            let mut chains = Vec::new();
            for member in array.as_struct().columns() {
                chains.extend(through(array, member, |at| at)?);
            }
            Ok(chains)
        }
        DataType::Dictionary(..) => downcast_dictionary_array! {
            array => through(array, array.values(), |at| array.keys().value(at).as_usize()),
            other => Err(no_such_type(other)),
        },
        DataType::RunEndEncoded(..) => downcast_run_array! {
            array => through(array, array.values(), |at| array.get_physical_index(at)),
            other => Err(no_such_type(other)),
        },
        DataType::List(_) => lists::<i32>(array),
        DataType::LargeList(_) => lists::<i64>(array),
        DataType::ListView(_) => list_views::<i32>(array),
        DataType::LargeListView(_) => list_views::<i64>(array),
        DataType::FixedSizeList(_, size) => {
            let size = size.as_usize();
            listed(array, array.as_fixed_size_list().values(), move |at| at * size..(at + 1) * size)
        }
        DataType::Map(..) => {
            let map = array.as_map();
            listed(array, map.entries(), |at| between(map.value_offsets(), at))
        }
        _ => Ok(vec![Link { nulls: array.nulls(), step: values_of(array)? }]),
    }
}

fn through<'a>(
    outer: &'a dyn Array,
    inner: &'a dyn Array,
    position_of: impl Fn(usize) -> usize + 'a,
) -> Result<Vec<Link<'a>>> {
    let position_of: Rc<dyn Fn(usize) -> usize + 'a> = Rc::new(position_of);
    let step = |next| Step::Through(Rc::clone(&position_of), Box::new(next));
    let link = |next| Link { nulls: outer.nulls(), step: step(next) };
    Ok(chains_of(inner)?.into_iter().map(link).collect())
}

fn listed<'a>(
    outer: &'a dyn Array,
    elements: &'a dyn Array,
    range_of: impl Fn(usize) -> Range<usize> + 'a,
) -> Result<Vec<Link<'a>>> {
    let range_of: Rc<dyn Fn(usize) -> Range<usize> + 'a> = Rc::new(range_of);
    let step = |next| Step::List(Rc::clone(&range_of), Box::new(next));
    let link = |next| Link { nulls: outer.nulls(), step: step(next) };
    Ok(chains_of(elements)?.into_iter().map(link).collect())
}

fn lists<O: OffsetSizeTrait>(array: &dyn Array) -> Result<Vec<Link<'_>>> {
    let lists = array.as_list::<O>();
    listed(array, lists.values(), |at| between(lists.value_offsets(), at))
}

fn list_views<O: OffsetSizeTrait>(array: &dyn Array) -> Result<Vec<Link<'_>>> {
    let lists = array.as_list_view::<O>();
    listed(array, lists.values(), |at| {
        let start = lists.value_offset(at).as_usize();
        start..start + lists.value_size(at).as_usize()
    })
}

fn between(offsets: &[impl ArrowNativeType], at: usize) -> Range<usize> {
    offsets[at].as_usize()..offsets[at + 1].as_usize()
}

fn values_of<'a>(array: &'a dyn Array) -> Result<Step<'a>> {
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    Ok(match array.data_type() {
        DataType::Null => Step::Null,
        DataType::Boolean => {
            let truths = array.as_boolean();
            values(|at| Value::Other(Stored::Bool(truths.value(at))))
        }
        DataType::Int8 => wholes::<types::Int8Type>(array),
        DataType::Int16 => wholes::<types::Int16Type>(array),
        DataType::Int32 => wholes::<types::Int32Type>(array),
        DataType::Int64 => wholes::<types::Int64Type>(array),
        DataType::UInt8 => wholes::<types::UInt8Type>(array),
        DataType::UInt16 => wholes::<types::UInt16Type>(array),
        DataType::UInt32 => wholes::<types::UInt32Type>(array),
        DataType::UInt64 => wholes::<types::UInt64Type>(array),
        DataType::Timestamp(Second, _) => wholes::<types::TimestampSecondType>(array),
        DataType::Timestamp(Millisecond, _) => wholes::<types::TimestampMillisecondType>(array),
        DataType::Timestamp(Microsecond, _) => wholes::<types::TimestampMicrosecondType>(array),
        DataType::Timestamp(Nanosecond, _) => wholes::<types::TimestampNanosecondType>(array),
        DataType::Duration(Second) => wholes::<types::DurationSecondType>(array),
        DataType::Duration(Millisecond) => wholes::<types::DurationMillisecondType>(array),
        DataType::Duration(Microsecond) => wholes::<types::DurationMicrosecondType>(array),
        DataType::Duration(Nanosecond) => wholes::<types::DurationNanosecondType>(array),
        DataType::Time32(Second) => wholes::<types::Time32SecondType>(array),
        DataType::Time32(Millisecond) => wholes::<types::Time32MillisecondType>(array),
        DataType::Time64(Microsecond) => wholes::<types::Time64MicrosecondType>(array),
        DataType::Time64(Nanosecond) => wholes::<types::Time64NanosecondType>(array),
        DataType::Date32 => wholes::<types::Date32Type>(array),
        DataType::Date64 => primitives::<types::Date64Type>(array, |milliseconds| {
            Value::Whole(milliseconds.div_euclid(MILLISECONDS_PER_DAY).into())
        }),
        DataType::Decimal32(..) => wholes::<types::Decimal32Type>(array),
        DataType::Decimal64(..) => wholes::<types::Decimal64Type>(array),
        DataType::Decimal128(..) => wholes::<types::Decimal128Type>(array),
        DataType::Decimal256(..) => primitives::<types::Decimal256Type>(array, Value::Wide),
        DataType::Float16 => {
            primitives::<types::Float16Type>(array, |half| Value::Other(Stored::Float(half.into())))
        }
        DataType::Float32 => {
            primitives::<types::Float32Type>(array, |float| Value::Other(Stored::Float(float)))
        }
        DataType::Float64 => {
            primitives::<types::Float64Type>(array, |double| Value::Other(Stored::Double(double)))
        }
        DataType::Interval(unit) => intervals(array, *unit),
        DataType::Utf8 => bytes::<types::Utf8Type>(array, Value::Text),
        DataType::LargeUtf8 => bytes::<types::LargeUtf8Type>(array, Value::Text),
        DataType::Binary => bytes::<types::BinaryType>(array, Value::Bytes),
        DataType::LargeBinary => bytes::<types::LargeBinaryType>(array, Value::Bytes),
        DataType::Utf8View => {
            let texts = array.as_string_view();
            values(|at| Value::Text(texts.value(at)))
        }
        DataType::BinaryView => {
            let views = array.as_binary_view();
            values(|at| Value::Bytes(views.value(at)))
        }
        DataType::FixedSizeBinary(_) => {
            let fixed = array.as_fixed_size_binary();
            values(|at| Value::Bytes(fixed.value(at)))
        }
        other => return Err(no_such_type(other)),
    })
}

fn values<'a>(value_at: impl Fn(usize) -> Value<'a> + 'a) -> Step<'a> {
    Step::Values(Box::new(value_at))
}

fn primitives<'a, T: ArrowPrimitiveType>(
    array: &'a dyn Array,
    wrap: impl Fn(T::Native) -> Value<'a> + 'a,
) -> Step<'a> {
    let numbers: &[T::Native] = array.as_primitive::<T>().values();
    values(move |at| wrap(numbers[at]))
}

fn wholes<T: ArrowPrimitiveType<Native: Into<i128>>>(array: &dyn Array) -> Step<'_> {
    primitives::<T>(array, |number| Value::Whole(number.into()))
}

fn bytes<'a, T: ByteArrayType>(
    array: &'a dyn Array,
    wrap: impl Fn(&'a T::Native) -> Value<'a> + 'a,
) -> Step<'a> {
    let typed = array.as_bytes::<T>();
    values(move |at| wrap(typed.value(at)))
}

fn intervals(array: &dyn Array, unit: IntervalUnit) -> Step<'_> {
    match unit {
        IntervalUnit::YearMonth => primitives::<types::IntervalYearMonthType>(array, |months| {
            Value::Interval { months, days: 0, seconds: 0.0 }
        }),
        IntervalUnit::DayTime => primitives::<types::IntervalDayTimeType>(array, |span| {
            let seconds = f64::from(span.milliseconds) / 1e3;
            Value::Interval { months: 0, days: span.days, seconds }
        }),
        IntervalUnit::MonthDayNano => {
            primitives::<types::IntervalMonthDayNanoType>(array, |span| {
                let seconds = span.nanoseconds as f64 / 1e9;
                Value::Interval { months: span.months, days: span.days, seconds }
            })
        }
    }
}

fn no_such_type(data_type: &DataType) -> Error {
    damaged(format!("Arrow has no type {data_type}"))
}
