//! The built-in scalar functions, which include SQL's signs such as `+` and `AND`.
//!
//! Every function is total. A null argument gives null, and an argument of the wrong type gives
//! [`Datum::Wrong`]. The exceptions are those of SQL: `AND`, `OR`, `IS NULL`, `CASE` and
//! `coalesce` can give a value in spite of a null.

use std::cmp::Ordering;
use std::str::Chars;

use super::datum::Datum::{self, Bool, Float, Int, Null, Text, Time, Wrong};
use super::datum::Truth;
use super::{calendar, lists};

/// Matching with `LIKE` can take as many steps as the text is long, times this.
pub(super) const MAX_PATTERN_BYTES: usize = 1024;

/// Declares [`Func`] together with the list of its variants, so that the two cannot differ.
macro_rules! funcs {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// A scalar function. A stored view names one by its position, so new ones go at the end.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Func { $($(#[$doc])* $name,)* }

        impl Func {
            pub(crate) const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

funcs! {
    And,
    Or,
    Not,
    IsNull,
    /// Whether the first argument equals any of the others.
    Equal,
    /// In this and the next three, a third argument stands in for the second where that has the
    /// wrong type.
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// Takes a text, a pattern and perhaps an escape character.
    Like,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Negate,
    /// Takes a time, and the months and nanoseconds to add to it.
    Shift,
    /// Takes pairs of a condition and a result, and last the result for when none holds.
    Case,
    Coalesce,
    Abs,
    Round,
    Floor,
    Ceil,
    Lower,
    Upper,
    Length,
    /// Takes a path, a separator and a greatest depth. It has no single value, so it is never
    /// evaluated: its caller reads the arguments.
    Prefixes,
    /// Takes a prefix and its separator.
    Depth,
    /// Takes a period's label, and gives a time that has that label in UTC.
    TimeLabelled,
    /// Takes a list and a value.
    ListContains,
}

/// Evaluates a call with `count` arguments. `arg` is asked only for those that are needed, and
/// gives null for a position past the last.
#[inline]
pub(super) fn call<'a>(func: Func, count: usize, arg: impl Fn(usize) -> Datum<'a>) -> Datum<'a> {
    match func {
        Func::And => short_circuit((0..count).map(arg), false),
        Func::Or => short_circuit((0..count).map(arg), true),
        Func::Not => match arg(0).truth() {
            Truth::Known(truth) => Bool(!truth),
            Truth::Null => Null,
            Truth::Wrong => Wrong,
        },
        Func::IsNull => Bool(arg(0).is_absent()),
        Func::Equal => equals_any(count, arg),
        Func::Less => compare(arg, Ordering::is_lt),
        Func::LessOrEqual => compare(arg, Ordering::is_le),
        Func::Greater => compare(arg, Ordering::is_gt),
        Func::GreaterOrEqual => compare(arg, Ordering::is_ge),
        Func::Like => strict(arg(0), arg(1), |text, pattern| like(&text, &pattern, &arg(2))),
        Func::Add | Func::Subtract | Func::Multiply | Func::Divide | Func::Remainder => {
            strict(arg(0), arg(1), |left, right| arithmetic(func, &left, &right))
        }
        Func::Shift => shift(&arg(0), &arg(1), &arg(2)),
        Func::Case => case(count, arg),
        Func::Coalesce => (0..count).map(arg).find(|datum| *datum != Null).unwrap_or(Null),
        Func::Round => strict(arg(0), if count > 1 { arg(1) } else { Int(0) }, round),
        Func::Depth => strict(arg(0), arg(1), depth),
        Func::ListContains => strict(arg(0), arg(1), lists::contains),
        Func::Negate
        | Func::Abs
        | Func::Floor
        | Func::Ceil
        | Func::Lower
        | Func::Upper
        | Func::Length
        | Func::Prefixes
        | Func::TimeLabelled => unary(func, arg(0)),
    }
}

fn unary(func: Func, datum: Datum<'_>) -> Datum<'_> {
    match (func, datum) {
        (_, Null) => Null,
        // Only the least whole number has no negative, and it becomes a float.
        (Func::Negate, Int(whole)) => whole.checked_neg().map_or(Float(-(whole as f64)), Int),
        (Func::Negate, Float(float)) => Float(-float),
        (Func::Abs, Int(whole)) => whole.checked_abs().map_or(Float(-(whole as f64)), Int),
        (Func::Abs, Float(float)) => Float(float.abs()),
        (Func::Floor | Func::Ceil, Int(whole)) => Int(whole),
        (Func::Floor, Float(float)) => Float(float.floor()),
        (Func::Ceil, Float(float)) => Float(float.ceil()),
        (Func::Lower, Text(text)) => Text(text.to_lowercase().into()),
        (Func::Upper, Text(text)) => Text(text.to_uppercase().into()),
        (Func::Length, Text(text)) => Int(text.chars().count() as i64),
        (Func::TimeLabelled, Text(label)) => calendar::time_labelled(&label).map_or(Wrong, Time),
        _ => Wrong,
    }
}

/// Calls `function` unless an argument is absent. Null wins over a wrong type.
#[inline]
fn strict<'a>(
    left: Datum<'a>,
    right: Datum<'a>,
    function: impl FnOnce(Datum<'a>, Datum<'a>) -> Datum<'a>,
) -> Datum<'a> {
    match (&left, &right) {
        (Null, _) | (_, Null) => Null,
        (Wrong, _) | (_, Wrong) => Wrong,
        _ => function(left, right),
    }
}

/// `AND`, for which false is `decisive`, or `OR`, for which true is. If no operand is decisive,
/// null wins over a wrong type.
#[inline]
fn short_circuit<'a>(operands: impl Iterator<Item = Datum<'a>>, decisive: bool) -> Datum<'a> {
    let mut has_null = false;
    let mut has_wrong = false;
    for operand in operands {
        match operand.truth() {
            Truth::Known(truth) if truth == decisive => return Bool(decisive),
            Truth::Known(_) => {}
            Truth::Null => has_null = true,
            Truth::Wrong => has_wrong = true,
        }
    }
    if has_null {
        Null
    } else if has_wrong {
        Wrong
    } else {
        Bool(!decisive)
    }
}

#[inline]
fn equals_any<'a>(count: usize, arg: impl Fn(usize) -> Datum<'a>) -> Datum<'a> {
    let first = arg(0);
    let equals_first = |position| {
        strict(first.clone(), arg(position), |left, right| Bool(left.order(&right).is_eq()))
    };
    short_circuit((1..count).map(equals_first), true)
}

#[inline]
fn case<'a>(count: usize, arg: impl Fn(usize) -> Datum<'a>) -> Datum<'a> {
    let branches = count / 2;
    let taken = (0..branches).find(|branch| arg(2 * branch).truth() == Truth::Known(true));
    match taken {
        Some(branch) => arg(2 * branch + 1),
        None => arg(2 * branches),
    }
}

#[inline]
fn compare<'a>(arg: impl Fn(usize) -> Datum<'a>, holds: fn(Ordering) -> bool) -> Datum<'a> {
    strict(arg(0), arg(1), |left, right| match order_within_class(&left, &right, &arg(2)) {
        Some(order) => Bool(holds(order)),
        None => Wrong,
    })
}

/// Orders `left` against `right`, or against `stand_in` if only that has its class. A text that
/// spells a time is compared as that time, even one outside the range of a timestamp.
#[inline]
fn order_within_class(
    left: &Datum<'_>,
    right: &Datum<'_>,
    stand_in: &Datum<'_>,
) -> Option<Ordering> {
    if let Time(right) = stand_in
        && let Some(left) = left.as_time()
    {
        return Some(left.cmp(right));
    }
    if let (Text(left), Text(right), Time(_)) = (left, right, stand_in)
        && let Some(left) = calendar::parse_nanos(left)
        && let Some(right) = calendar::parse_nanos(right)
    {
        return Some(left.cmp(&right));
    }
    if left.class() == right.class() {
        return Some(left.order(right));
    }
    if left.class() == stand_in.class() {
        return Some(left.order(stand_in));
    }
    let right = right.as_nanos()?;
    Some(left.as_nanos()?.cmp(&right))
}

/// Whole numbers stay whole, except in a division or where they would overflow. One time less
/// another is a float of seconds.
fn arithmetic(func: Func, left: &Datum<'_>, right: &Datum<'_>) -> Datum<'static> {
    let whole = match (func, left, right) {
        (Func::Subtract, Time(left), Time(right)) => {
            let nanos = i128::from(left.as_nanos()) - i128::from(right.as_nanos());
            return Float(nanos as f64 / 1e9);
        }
        (Func::Remainder, Int(_), Int(0)) => return Null,
        (Func::Remainder, Int(left), Int(right)) => Some(left.wrapping_rem(*right)),
        (Func::Add, Int(left), Int(right)) => left.checked_add(*right),
        (Func::Subtract, Int(left), Int(right)) => left.checked_sub(*right),
        (Func::Multiply, Int(left), Int(right)) => left.checked_mul(*right),
        _ => None,
    };
    if let Some(whole) = whole {
        return Int(whole);
    }
    let Some(left) = left.as_float() else { return Wrong };
    let Some(right) = right.as_float() else { return Wrong };
    Float(match func {
        Func::Add => left + right,
        Func::Subtract => left - right,
        Func::Multiply => left * right,
        Func::Divide => left / right,
        _ => {
            debug_assert_eq!(func, Func::Remainder);
            left % right
        }
    })
}

#[inline]
fn shift(time: &Datum<'_>, months: &Datum<'_>, nanos: &Datum<'_>) -> Datum<'static> {
    match (time, months, nanos) {
        (Null, ..) => Null,
        (_, &Int(months), &Int(nanos)) => {
            let shifted = time.as_time().and_then(|time| calendar::shift(time, months, nanos));
            shifted.map_or(Wrong, Time)
        }
        _ => Wrong,
    }
}

fn depth<'a>(prefix: Datum<'a>, separator: Datum<'a>) -> Datum<'a> {
    match (prefix, separator) {
        (Text(prefix), Text(separator)) => Int(prefix.matches(&*separator).count() as i64),
        _ => Wrong,
    }
}

/// Rounds half away from zero, to `digits` after the point. Negative digits round to tens,
/// hundreds and so on.
fn round<'a>(number: Datum<'a>, digits: Datum<'a>) -> Datum<'a> {
    match (number, digits) {
        (Int(whole), Int(0..)) => Int(whole),
        (Int(whole), Int(digits)) => {
            let step = 10_i128.pow(digits.unsigned_abs().min(30) as u32);
            let half_step = step / 2 * i128::from(whole.signum());
            let rounded = (i128::from(whole) + half_step) / step * step;
            i64::try_from(rounded).map_or(Float(rounded as f64), Int)
        }
        (Float(float), Int(digits)) => Float(round_float(float, digits)),
        _ => Wrong,
    }
}

fn round_float(float: f64, digits: i64) -> f64 {
    let scale = 10_f64.powi(digits.unsigned_abs().min(308) as i32);
    if digits < 0 {
        return (float / scale).round() * scale;
    }
    // A float that overflows when it is scaled has no digits that far after its point.
    let rounded = (float * scale).round() / scale;
    if rounded.is_finite() { rounded } else { float }
}

#[inline]
fn like(text: &Datum<'_>, pattern: &Datum<'_>, escape: &Datum<'_>) -> Datum<'static> {
    let Text(text) = text else { return Wrong };
    let Text(pattern) = pattern else { return Wrong };
    if pattern.len() > MAX_PATTERN_BYTES {
        return Wrong;
    }
    let escape = match escape {
        Null => None,
        Text(escape) if escape.chars().count() == 1 => escape.chars().next(),
        _ => return Wrong,
    };
    Bool(matches_pattern(text, pattern, escape))
}

/// What is left of the text and of the pattern at some point of a match.
#[derive(Clone)]
struct Unmatched<'a> {
    text: Chars<'a>,
    pattern: Chars<'a>,
}

/// Greedy wildcard matching of `%` and `_`. A mismatch backtracks only to the last `%`, which then
/// takes one more character, so no pattern takes exponential time.
fn matches_pattern(text: &str, pattern: &str, escape: Option<char>) -> bool {
    let mut rest = Unmatched { text: text.chars(), pattern: pattern.chars() };
    let mut after_last_wildcard = None;
    loop {
        let is_match = match rest.pattern.next() {
            Some(mark) if Some(mark) == escape => {
                rest.text.next().is_some_and(|letter| Some(letter) == rest.pattern.next())
            }
            Some('%') if rest.pattern.as_str().is_empty() => return true,
            Some('%') => {
                after_last_wildcard = Some(rest.clone());
                true
            }
            Some(wanted) => {
                rest.text.next().is_some_and(|letter| wanted == '_' || wanted == letter)
            }
            None if rest.text.as_str().is_empty() => return true,
            None => false,
        };
        if !is_match {
            let Some(retry) = &mut after_last_wildcard else { return false };
            if retry.text.next().is_none() {
                return false;
            }
            rest = retry.clone();
        }
    }
}
