//! Lengths of time as users spell them: `500ms`, `30s`, `5m`, `24h`, `7d`, `2w`.

use std::time::Duration;

use super::{Error, Result, limits};

// In milliseconds.
const SECOND: u64 = 1000;
const MINUTE: u64 = 60 * SECOND;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

/// Reads a whole number and a unit. `what` names the thing in the error.
pub(crate) fn parse(what: &str, text: &str) -> Result<Duration> {
    let misspelled = || {
        Error::invalid(format!(
            "{text:?} is not a {what}; write a whole number and a unit, such as 5m, 24h or 7d"
        ))
    };
    let digit_count = text.bytes().take_while(u8::is_ascii_digit).count();
    if digit_count == 0 {
        return Err(misspelled());
    }
    let (digits, unit) = text.split_at(digit_count);
    let unit_millis = match unit {
        "ms" => 1,
        "s" => SECOND,
        "m" => MINUTE,
        "h" => HOUR,
        "d" => DAY,
        "w" => 7 * DAY,
        _ => return Err(misspelled()),
    };
    // Digits fail to parse only by overflowing, and `check` then names the limit.
    let number = digits.parse().unwrap_or(u64::MAX);
    check(what, Duration::from_millis(number.saturating_mul(unit_millis)))
}

/// Refuses a span that has no spelling, or is zero or past the limit.
pub(crate) fn check(what: &str, span: Duration) -> Result<Duration> {
    if span.is_zero() {
        Err(Error::invalid(format!("a {what} must be longer than zero")))
    } else if span > Duration::from_millis(limits::SPAN_DAYS * DAY) {
        Err(Error::invalid(format!("a {what} can be at most {}d", limits::SPAN_DAYS)))
    } else if !span.subsec_nanos().is_multiple_of(1_000_000) {
        Err(Error::invalid(format!("a {what} must be whole milliseconds, and {span:?} is not")))
    } else {
        Ok(span)
    }
}

/// Spells a span in the largest unit that divides it, except that one day is `24h`.
pub(crate) fn spell(span: Duration) -> String {
    let millis = span.as_millis() as u64;
    if millis == DAY {
        return "24h".to_owned();
    }
    for (unit, unit_millis) in [("d", DAY), ("h", HOUR), ("m", MINUTE), ("s", SECOND)] {
        if millis.is_multiple_of(unit_millis) {
            return format!("{}{unit}", millis / unit_millis);
        }
    }
    format!("{millis}ms")
}
