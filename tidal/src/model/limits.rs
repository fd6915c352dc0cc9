//! The sizes past which input is refused, for programs that check or split their input first.
//! A later release may raise them.

use super::{Error, Result};

/// The most signals that a database can have.
pub const SIGNALS: usize = 4096;
/// The most half-lives that a signal can have.
pub(crate) const HALF_LIVES: usize = 8;
/// The longest text of an entity, name or event id, in bytes.
pub const NAME_BYTES: usize = 1 << 10;
/// The most fields that an event or a record can have.
pub const FIELDS: usize = 1024;
/// The most bytes in all the fields of an event or a record.
pub(crate) const FIELD_BYTES: usize = 1 << 20;
/// The largest batch, in bytes. Each event, record and cursor counts for 24 bytes, besides its
/// texts and fields.
pub const BATCH_BYTES: usize = 64 << 20;
/// The most events that derived signals can make of one batch.
pub(crate) const DERIVED_EVENTS: usize = if cfg!(test) { 1 << 16 } else { 1 << 24 };
/// The longest SQL statement, in bytes.
pub(crate) const SQL_BYTES: usize = 1 << 20;
/// How deeply brackets can nest in SQL.
pub(crate) const NESTING: usize = 64;
/// The largest weight. Adding up 2^64 such weights stays finite.
const WEIGHT: f64 = 1e100;
/// The longest window, half-life or retention, in days.
pub(crate) const SPAN_DAYS: u64 = 36_500;

/// Refuses a name that is empty or too long. `what` starts the message.
#[inline]
pub(crate) fn check_name(what: &str, name: &str) -> Result<()> {
    match name.len() {
        0 => Err(Error::invalid(format!("{what} is empty"))),
        1..=NAME_BYTES => Ok(()),
        len => Err(Error::invalid(format!("{what} is {len} bytes long; the limit is 1 KiB"))),
    }
}

/// Whether a weight is a number, and not too large.
#[inline]
pub(crate) fn is_valid_weight(weight: f64) -> bool {
    weight.abs() <= WEIGHT
}

/// Refuses a weight that is too large, or is not a number. `what` starts the message.
#[inline]
pub(crate) fn check_weight(what: impl std::fmt::Display, weight: f64) -> Result<()> {
    if is_valid_weight(weight) {
        return Ok(());
    }
    Err(Error::invalid(format!("{what} is {weight:e}; it must be a number from -1e100 to 1e100")))
}

/// Refuses a signal's name or a kind that is not in lower-case letters, digits and `_`.
pub(crate) fn check_word(what: &str, word: &str) -> Result<()> {
    check_name(what, word)?;
    if word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_')) {
        return Ok(());
    }
    Err(Error::invalid(format!(
        "{what} can have only lower-case letters, digits and _, and {word:?} has more"
    )))
}
