//! Whether a text looks like a time, in a column that was not wanted as one.

use super::calendar;
use crate::scalars::numbers::is_digits;

/// No time is written with more.
const MOST_BYTES: usize = 80;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TimeShape {
    /// `2024-01-15`, with or without a time of day.
    Iso,
    /// `15.01.2024`, with or without a time of day.
    Dotted,
    Other,
}

impl TimeShape {
    pub(crate) fn of(text: &str) -> Option<Self> {
        if text.len() > MOST_BYTES || is_digits(text) {
            return None;
        }
        calendar::parse(text)?;
        let date = text.split([' ', 'T', ',']).next().unwrap_or(text);
        if let [_, _, _, _, b'-', _, _, b'-', _, _] = date.as_bytes() {
            return Some(Self::Iso);
        }
        let mut widths = date.split('.').map(str::len);
        match [widths.next(), widths.next(), widths.next()] {
            [Some(1 | 2), Some(1 | 2), Some(4)] | [Some(2), Some(2), Some(2)] => Some(Self::Dotted),
            // A version such as `1.2.10` parses as a date too.
            [Some(1 | 2), Some(1 | 2), Some(2)] => None,
            _ => Some(Self::Other),
        }
    }
}
