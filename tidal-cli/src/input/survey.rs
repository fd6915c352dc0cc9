//! A first pass over a file, which settles each column's type from all of its values.

use anyhow::Result;
use tidal::Value;

use super::Source;
use super::record::{Cell, Columns};
use super::times::Magnitudes;

/// Whole numbers up to this are exact as floats.
const EXACT_IN_FLOAT: u64 = 1 << 53;

/// The narrowest type that loses nothing of some values.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Type {
    #[default]
    Empty,
    Bool,
    Int,
    /// Whole numbers that a float would round.
    LongInt,
    Float,
    Text,
}

impl Type {
    fn of(cell: Cell<'_>) -> Self {
        let digits = cell.text.strip_prefix('-').unwrap_or(cell.text).as_bytes();
        match digits {
            _ if cell.is_text => Self::Text,
            _ if boolean(cell.text).is_some() => Self::Bool,
            // A leading zero or plus marks a code, such as `007` or a telephone number.
            [b'0', b'0'..=b'9', ..] | [b'+', ..] => Self::Text,
            _ if digits.iter().all(u8::is_ascii_digit) => match cell.text.parse::<i64>() {
                Ok(number) if number.unsigned_abs() <= EXACT_IN_FLOAT => Self::Int,
                Ok(_) => Self::LongInt,
                Err(_) => Self::Text,
            },
            _ if cell.text.parse().is_ok_and(f64::is_finite) => Self::Float,
            _ => Self::Text,
        }
    }

    fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::Empty, only) | (only, Self::Empty) => only,
            (Self::Int, wider @ (Self::LongInt | Self::Float))
            | (wider @ (Self::LongInt | Self::Float), Self::Int) => wider,
            _ if self == other => self,
            _ => Self::Text,
        }
    }

    fn value(self, text: &str) -> Value {
        let value = match self {
            Self::Bool => boolean(text).map(Value::Bool),
            Self::Int | Self::LongInt => text.parse().ok().map(Value::Int),
            Self::Float => text.parse().ok().map(Value::Float),
            Self::Empty | Self::Text => None,
        };
        value.unwrap_or_else(|| text.into())
    }
}

pub(super) fn boolean(text: &str) -> Option<bool> {
    [("true", true), ("false", false)]
        .into_iter()
        .find_map(|(word, truth)| text.eq_ignore_ascii_case(word).then_some(truth))
}

/// What all the values of one column have in common.
#[derive(Default)]
pub(super) struct Profile {
    narrowest: Type,
    pub(super) magnitudes: Magnitudes,
    has_other_than_point_zero: bool,
    /// Whether the file says of each cell whether it is a text, as JSON does.
    marks_texts: bool,
    /// How many cells are numbers and how many texts, and the line of the first text.
    numbers: u64,
    texts: (u64, u64),
}

impl Profile {
    fn see(&mut self, cell: Cell<'_>, line: u64) {
        let own = Type::of(cell);
        self.narrowest = self.narrowest.join(own);
        self.marks_texts |= cell.is_text;
        match own {
            Type::Text => {
                self.texts = (self.texts.0 + 1, if self.texts.0 == 0 { line } else { self.texts.1 })
            }
            Type::Int | Type::LongInt | Type::Float => self.numbers += 1,
            Type::Empty | Type::Bool => {}
        }
        self.magnitudes.see(cell.text.trim(), line);
        self.has_other_than_point_zero |= !cell.text.ends_with(".0");
    }

    /// A column has one type, except that a JSON number stays one beside strings.
    pub(super) fn value(&self, cell: Cell<'_>) -> Value {
        if self.marks_texts { Type::of(cell) } else { self.narrowest }.value(cell.text)
    }

    /// If it is text though mostly numbers, the first line that made it so.
    pub(super) fn spoiled_at(&self) -> Option<u64> {
        (!self.marks_texts && (1..=self.numbers).contains(&self.texts.0)).then_some(self.texts.1)
    }

    /// Whether it is whole numbers written like `42.0`, as data frames export a column with gaps.
    pub(super) fn is_point_zero(&self) -> bool {
        self.narrowest == Type::Float && !self.has_other_than_point_zero
    }
}

pub(super) struct Survey {
    pub(super) columns: Columns,
    /// One for each column.
    pub(super) profiles: Vec<Profile>,
    /// Later passes stop here, so that a file that is still growing gives no unchecked row.
    pub(super) rows: u64,
}

impl Survey {
    pub(super) fn of(source: &Source) -> Result<Self> {
        let (mut columns, mut profiles, mut rows) = (Columns::default(), Vec::<Profile>::new(), 0);
        source.read(&mut columns, u64::MAX, |record| {
            rows += 1;
            for (column, cell) in record.cells() {
                profiles.resize_with(profiles.len().max(column + 1), Default::default);
                profiles[column].see(cell, record.line);
            }
            Ok(())
        })?;
        profiles.resize_with(columns.names.len(), Default::default);
        Ok(Self { columns, profiles, rows })
    }
}
