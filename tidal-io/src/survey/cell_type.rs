//! The types of cells, as a lattice. A column's type is the join of its cells' types.
//!
//! ```text
//!             Text
//!           /  |   \
//!       Bool LongInt Float
//!          |    \   /
//!          |     Int
//!           \   /
//!           Empty
//! ```

use crate::scalars::numbers::{EXACT_IN_FLOAT, is_digits};

/// How many digits the largest whole number has that is exact as a float.
pub(super) const EXACT_DIGITS: usize = 16;

/// The narrowest type that loses nothing of some values.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum CellType {
    #[default]
    Empty,
    Bool,
    Int,
    /// Whole numbers that a float would round.
    LongInt,
    Float,
    Text,
}

impl CellType {
    /// That of a number in its plain form.
    pub(super) fn of_number(plain: &str) -> Self {
        let digits = plain.strip_prefix('-').unwrap_or(plain);
        match digits.as_bytes() {
            // A leading zero or plus marks a code, such as `007` or a telephone number.
            [b'0', b'0'..=b'9', ..] => Self::Text,
            [b'+', ..] if !digits.contains('.') => Self::Text,
            _ if digits.len() < EXACT_DIGITS && is_digits(digits) => Self::Int,
            _ if is_digits(digits) => match plain.parse::<i64>() {
                Ok(number) if number.unsigned_abs() <= EXACT_IN_FLOAT => Self::Int,
                Ok(_) => Self::LongInt,
                Err(_) => Self::Text,
            },
            _ if plain.parse().is_ok_and(f64::is_finite) => Self::Float,
            _ => Self::Text,
        }
    }

    /// That of a cell which its file says is a number or a truth value.
    pub(super) fn of_literal(text: &str) -> Self {
        match text {
            "true" | "false" => Self::Bool,
            "inf" | "-inf" => Self::Float,
            _ => Self::of_number(text),
        }
    }

    pub(super) fn join(self, other: Self) -> Self {
        match (self, other) {
            (Self::Empty, only) | (only, Self::Empty) => only,
            (Self::Int, wider @ (Self::LongInt | Self::Float))
            | (wider @ (Self::LongInt | Self::Float), Self::Int) => wider,
            _ if self == other => self,
            _ => Self::Text,
        }
    }

    pub(super) fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::LongInt | Self::Float)
    }
}
