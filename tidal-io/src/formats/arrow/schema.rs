//! The leaves of an Arrow schema, and what the values of each stand for.

use arrow_schema::{DataType, Field, Schema, TimeUnit};
use tidal::limits::NAME_BYTES;

use crate::formats::parquet::Shape;
use crate::formats::parquet::values::{MICROSECOND, MILLISECOND, Meaning, SECOND};
use crate::formats::row::{
    MAX_COLUMNS, MAX_DEPTH, column_name_too_long, nested_too_deep, too_many_columns,
};
use crate::report::{Error, Result};

/// One for each leaf, depth first. It refuses a type that has no cells.
pub(super) fn shapes_of(schema: &Schema) -> Result<Vec<Shape>> {
    let mut walk = Walk { leaves: Vec::new() };
    for field in schema.fields() {
        walk.field(field, Shape::named(field.name()), 1)?;
    }
    Ok(walk.leaves)
}

struct Walk {
    leaves: Vec<Shape>,
}

impl Walk {
    fn field(&mut self, field: &Field, shape: Shape, depth: usize) -> Result<()> {
        match (field.extension_type_name(), field.data_type()) {
            (Some("arrow.uuid"), DataType::FixedSizeBinary(16)) => {
                self.add(shape.with_meaning(Meaning::Uuid))
            }
            // A period is stored as a count of months or the like, which would pass for a Unix time.
            (Some("pandas.period"), _) => {
                let advice = "it holds periods, which cannot be read; make them times or texts";
                Err(Error::invalid(advice).in_column(&shape.name))
            }
            (_, data_type) => self.descend(data_type, shape, depth),
        }
    }

    fn descend(&mut self, data_type: &DataType, shape: Shape, depth: usize) -> Result<()> {
        if shape.name.len() > NAME_BYTES {
            return Err(column_name_too_long());
        }
        if depth > MAX_DEPTH {
            return Err(Error::invalid(nested_too_deep()).in_column(&shape.name));
        }
        let below = depth + 1;
        match data_type {
            DataType::Dictionary(_, values) => self.descend(values, shape, below),
            DataType::RunEndEncoded(_, values) => self.field(values, shape, below),
            DataType::List(element)
            | DataType::LargeList(element)
            | DataType::ListView(element)
            | DataType::LargeListView(element)
            | DataType::FixedSizeList(element, _) => {
                self.field(element, shape.elements(self.leaves.len()), below)
            }
            DataType::Struct(members) => members
                .iter()
                .try_for_each(|member| self.field(member, shape.member(member.name()), below)),
            DataType::Map(entry, _) => match entry.data_type() {
                // Writers name an entry's two parts as they like, and these are Parquet's names.
                DataType::Struct(parts) if parts.len() == 2 => {
                    let entries = shape.elements(self.leaves.len());
                    self.field(&parts[0], entries.member("key"), below)?;
                    self.field(&parts[1], entries.member("value"), below)
                }
                _ => Err(unreadable(data_type, &shape)),
            },
            _ => self.add(leaf(data_type, shape)?),
        }
    }

    fn add(&mut self, leaf: Shape) -> Result<()> {
        if self.leaves.len() == MAX_COLUMNS {
            return Err(too_many_columns());
        }
        self.leaves.push(leaf);
        Ok(())
    }
}

fn leaf(data_type: &DataType, mut shape: Shape) -> Result<Shape> {
    let meaning = match data_type {
        DataType::Timestamp(unit, zone) => {
            // With a zone the count is from the epoch in UTC, and the zone is only how to show it.
            let is_utc = zone.as_ref().is_some_and(|zone| !zone.is_empty());
            Meaning::Timestamp { unit: nanos_in(*unit), is_utc }
        }
        DataType::Date32 | DataType::Date64 => Meaning::Date,
        DataType::Time32(unit) | DataType::Time64(unit) => {
            Meaning::TimeOfDay { unit: nanos_in(*unit) }
        }
        DataType::Duration(unit) => {
            let scale = (SECOND / nanos_in(*unit)).ilog10() as usize;
            shape.true_meaning = Some(Meaning::Seconds { scale });
            Meaning::Plain
        }
        DataType::Decimal32(_, scale)
        | DataType::Decimal64(_, scale)
        | DataType::Decimal128(_, scale)
        | DataType::Decimal256(_, scale) => {
            let scale = usize::try_from(*scale).map_err(|_| unreadable(data_type, &shape))?;
            Meaning::Decimal { scale }
        }
        DataType::Binary
        | DataType::LargeBinary
        | DataType::BinaryView
        | DataType::FixedSizeBinary(_) => {
            shape.is_binary = true;
            Meaning::Plain
        }
        DataType::Null
        | DataType::Boolean
        | DataType::Interval(_)
        | DataType::Utf8
        | DataType::LargeUtf8
        | DataType::Utf8View => Meaning::Plain,
        _ if data_type.is_integer() || data_type.is_floating() => Meaning::Plain,
        _ => return Err(unreadable(data_type, &shape)),
    };
    Ok(shape.with_meaning(meaning))
}

fn unreadable(data_type: &DataType, shape: &Shape) -> Error {
    let name = match data_type {
        DataType::Union(..) => "a union",
        DataType::Map(..) => "a map without keys and values",
        _ => "a decimal with a negative scale",
    };
    Error::invalid(format!("its type is {name}, which cannot be read; cast it, or leave it out"))
        .in_column(&shape.name)
}

fn nanos_in(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => SECOND,
        TimeUnit::Millisecond => MILLISECOND,
        TimeUnit::Microsecond => MICROSECOND,
        TimeUnit::Nanosecond => 1,
    }
}
