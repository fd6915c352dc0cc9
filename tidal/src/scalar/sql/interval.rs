//! Parsing an interval, such as `INTERVAL '1 day 12 hours'` or `INTERVAL 7 DAY`.
//!
//! Months differ in length, so an interval keeps its months apart from its nanoseconds.

use sqlparser::ast::DateTimeField;

use crate::model::{Error, Result, Value};
use crate::scalar::expr::{Expr, Node, Place};
use crate::scalar::suggest::unknown;

const SECOND: i64 = 1_000_000_000;

struct IntervalUnit {
    name: &'static str,
    months: i64,
    nanos: i64,
}

const UNITS: [IntervalUnit; 11] = [
    IntervalUnit { name: "year", months: 12, nanos: 0 },
    IntervalUnit { name: "quarter", months: 3, nanos: 0 },
    IntervalUnit { name: "month", months: 1, nanos: 0 },
    IntervalUnit { name: "week", months: 0, nanos: 7 * 86_400 * SECOND },
    IntervalUnit { name: "day", months: 0, nanos: 86_400 * SECOND },
    IntervalUnit { name: "hour", months: 0, nanos: 3600 * SECOND },
    IntervalUnit { name: "minute", months: 0, nanos: 60 * SECOND },
    IntervalUnit { name: "second", months: 0, nanos: SECOND },
    IntervalUnit { name: "millisecond", months: 0, nanos: 1_000_000 },
    IntervalUnit { name: "microsecond", months: 0, nanos: 1_000 },
    IntervalUnit { name: "nanosecond", months: 0, nanos: 1 },
];

/// The interval that a literal spells, with the unit that follows the literal, if one does.
pub(super) fn parse(literal: &Expr, last_unit: Option<&DateTimeField>) -> Result<Expr> {
    let place = literal.place();
    let mut text = match literal.node() {
        Node::Literal(Value::Text(text)) => text.to_lowercase(),
        Node::Literal(Value::Int(number)) => number.to_string(),
        _ => return Err(malformed(place)),
    };
    if let Some(unit) = last_unit {
        text.push(' ');
        text.push_str(&unit.to_string().to_lowercase());
    }
    let words: Vec<&str> = text.split_whitespace().collect();
    if words.is_empty() {
        return Err(malformed(place));
    }

    let mut months = 0;
    let mut nanos = 0;
    for pair in words.chunks(2) {
        let &[count, unit] = pair else { return Err(malformed(place)) };
        let count: i64 = count.parse().map_err(|_| malformed(place))?;
        let unit = unit_named(unit, place)?;
        let add_units = |total: i64, each: i64| {
            let sum = each.checked_mul(count).and_then(|added| total.checked_add(added));
            sum.ok_or_else(|| Error::query("the interval is too long", place))
        };
        months = add_units(months, unit.months)?;
        nanos = add_units(nanos, unit.nanos)?;
    }
    Ok(Expr::leaf(Node::Interval { months, nanos }).at(place))
}

fn unit_named(name: &str, place: Place) -> Result<&'static IntervalUnit> {
    let singular = name.strip_suffix('s').unwrap_or(name);
    UNITS.iter().find(|unit| unit.name == singular).ok_or_else(|| {
        let plurals = UNITS.map(|unit| format!("{}s", unit.name));
        Error::query(unknown("unit", name, plurals.iter().map(String::as_str)), place)
    })
}

fn malformed(place: Place) -> Error {
    Error::query("an interval is whole numbers and units, as in INTERVAL '7 days'", place)
}
