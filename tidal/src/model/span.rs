//! Lengths of time as users spell them: `500ms`, `30s`, `5m`, `24h`, `7d`, `2w`.

use std::time::Duration;

use super::{Error, Result, limits};

const SECOND: u64 = 1000;
const MINUTE: u64 = 60 * SECOND;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;
const UNITS: [(&str, u64); 5] = [("d", DAY), ("h", HOUR), ("m", MINUTE), ("s", SECOND), ("ms", 1)];

/// Reads a whole number and a unit. `what` names the thing in the error.
pub(crate) fn parse(what: &str, text: &str) -> Result<Duration> {
    let (digits, unit) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    let unit = UNITS.into_iter().chain([("w", 7 * DAY)]).find(|(name, _)| *name == unit);
    match unit {
        Some((_, millis)) if !digits.is_empty() => {
            let number = digits.parse().unwrap_or(u64::MAX);
            check(what, Duration::from_millis(number.saturating_mul(millis)))
        }
        _ => Err(Error::invalid(format!(
            "{text:?} is not a {what}; write a whole number and a unit, such as 5m, 24h or 7d"
        ))),
    }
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
    let fits =
        |&(_, unit): &(&str, u64)| millis.is_multiple_of(unit) && (millis, unit) != (DAY, DAY);
    let (name, unit) = UNITS.into_iter().find(fits).unwrap_or(("ms", 1));
    format!("{}{name}", millis / unit)
}
