//! The operators and functions of single values.

use std::cmp::Ordering;

use super::calendar;
use super::datum::Datum::{self, Bool, Float, Int, Null, Text, Time, Wrong};

/// Matching can take as many steps as the text is long, times this.
pub(crate) const MAX_PATTERN_BYTES: usize = 1024;

macro_rules! funcs {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// A stored view names one by its place here, so new ones go at the end.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Func { $($(#[$doc])* $name,)* }

        impl Func {
            pub(crate) const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

funcs! {
    And, Or, Not, IsNull,
    /// Whether the first equals any of the others.
    Equal,
    /// A third argument stands in for the second where that has the wrong type.
    Less, LessOrEqual, Greater, GreaterOrEqual,
    /// A third argument is the escape character.
    Like,
    Add, Subtract, Multiply, Divide, Remainder, Negate,
    /// A time, months and nanoseconds.
    Shift,
    /// Pairs of a condition and a result, and last what it is otherwise.
    Case,
    Coalesce, Abs, Round, Floor, Ceil, Lower, Upper, Length,
    /// A path, a separator and a greatest depth. Grouping takes it apart; it has no one value.
    Prefixes,
    /// A prefix and its separator.
    Depth,
    /// A time that has a period's label in UTC.
    TimeLabelled,
}

/// Works out a call. `arg` is asked only for the arguments that are needed.
#[inline]
pub(super) fn call<'a>(func: Func, count: usize, arg: impl Fn(usize) -> Datum<'a>) -> Datum<'a> {
    match func {
        Func::And => connect((0..count).map(arg), false),
        Func::Or => connect((0..count).map(arg), true),
        Func::Not => arg(0).truth().map_or_else(|absent| absent, |truth| Bool(!truth)),
        Func::IsNull => Bool(arg(0).is_absent()),
        Func::Equal => {
            let first = arg(0);
            let equal = |at| strict(first.clone(), arg(at), |a, b| Bool(a.order(&b).is_eq()));
            connect((1..count).map(equal), true)
        }
        Func::Less => compare(arg, Ordering::is_lt),
        Func::LessOrEqual => compare(arg, Ordering::is_le),
        Func::Greater => compare(arg, Ordering::is_gt),
        Func::GreaterOrEqual => compare(arg, Ordering::is_ge),
        Func::Like => strict(arg(0), arg(1), |text, pattern| match (text, pattern, arg(2)) {
            (_, Text(pattern), _) if pattern.len() > MAX_PATTERN_BYTES => Wrong,
            (Text(text), Text(pattern), Null) => Bool(like(&text, &pattern, None)),
            (Text(text), Text(pattern), Text(escape)) if escape.chars().count() == 1 => {
                Bool(like(&text, &pattern, escape.chars().next()))
            }
            _ => Wrong,
        }),
        Func::Add | Func::Subtract | Func::Multiply | Func::Divide | Func::Remainder => {
            strict(arg(0), arg(1), |a, b| arithmetic(func, &a, &b))
        }
        Func::Shift => match (arg(0), arg(1), arg(2)) {
            (Null, ..) => Null,
            (time, Int(months), Int(nanos)) => time
                .as_time()
                .and_then(|time| calendar::shift(time, months, nanos))
                .map_or(Wrong, Time),
            _ => Wrong,
        },
        Func::Case => {
            let holds = (0..count / 2).find(|pair| arg(2 * pair).truth() == Ok(true));
            arg(holds.map_or(count / 2 * 2, |pair| 2 * pair + 1))
        }
        Func::Coalesce => (0..count).map(arg).find(|datum| *datum != Null).unwrap_or(Null),
        Func::Round => strict(arg(0), if count > 1 { arg(1) } else { Int(0) }, round),
        Func::Depth => strict(arg(0), arg(1), |prefix, separator| match (prefix, separator) {
            (Text(prefix), Text(separator)) => Int(prefix.matches(&*separator).count() as i64),
            _ => Wrong,
        }),
        _ => unary(func, arg(0)),
    }
}

fn unary(func: Func, datum: Datum<'_>) -> Datum<'_> {
    match (func, datum) {
        (_, Null) => Null,
        (Func::Negate, Int(n)) => n.checked_neg().map_or(Float(-(n as f64)), Int),
        (Func::Negate, Float(n)) => Float(-n),
        (Func::Abs, Int(n)) => n.checked_abs().map_or(Float(-(n as f64)), Int),
        (Func::Abs, Float(n)) => Float(n.abs()),
        (Func::Floor | Func::Ceil, Int(n)) => Int(n),
        (Func::Floor, Float(n)) => Float(n.floor()),
        (Func::Ceil, Float(n)) => Float(n.ceil()),
        (Func::Lower, Text(text)) => Text(text.to_lowercase().into()),
        (Func::Upper, Text(text)) => Text(text.to_uppercase().into()),
        (Func::Length, Text(text)) => Int(text.chars().count() as i64),
        (Func::TimeLabelled, Text(label)) => calendar::time_labelled(&label).map_or(Wrong, Time),
        _ => Wrong,
    }
}

/// `AND`, which false settles, or `OR`, which true does.
#[inline]
fn connect<'a>(parts: impl Iterator<Item = Datum<'a>>, settles: bool) -> Datum<'a> {
    let mut outcome = Bool(!settles);
    for part in parts {
        match part.truth() {
            Ok(truth) if truth == settles => return Bool(settles),
            Err(absent) if outcome != Null => outcome = absent,
            _ => {}
        }
    }
    outcome
}

/// Calls `both` unless one is absent.
#[inline]
fn strict<'a>(
    a: Datum<'a>,
    b: Datum<'a>,
    both: impl FnOnce(Datum<'a>, Datum<'a>) -> Datum<'a>,
) -> Datum<'a> {
    match (&a, &b) {
        (Null, _) | (_, Null) => Null,
        (Wrong, _) | (_, Wrong) => Wrong,
        _ => both(a, b),
    }
}

#[inline]
fn compare<'a>(arg: impl Fn(usize) -> Datum<'a>, holds: fn(Ordering) -> bool) -> Datum<'a> {
    strict(arg(0), arg(1), |a, b| {
        let order = |b: &Datum<'_>| (a.class() == b.class()).then(|| a.order(b));
        let as_times =
            |b: &Datum<'_>| if let Time(b) = b { Some(a.as_time()?.cmp(b)) } else { None };
        // Where a text spells a time, it is compared as that.
        let other = arg(2);
        let spelled = || as_times(&Time(b.as_time()?));
        let order =
            as_times(&other).or_else(|| order(&b)).or_else(|| order(&other)).or_else(spelled);
        order.map_or(Wrong, |order| Bool(holds(order)))
    })
}

/// Whole numbers stay whole, except in a division or where they would overflow.
fn arithmetic(func: Func, a: &Datum<'_>, b: &Datum<'_>) -> Datum<'static> {
    let whole = match (func, a, b) {
        (Func::Subtract, Time(a), Time(b)) => {
            return Float((i128::from(a.as_nanos()) - i128::from(b.as_nanos())) as f64 / 1e9);
        }
        (Func::Remainder, Int(_), Int(0)) => return Null,
        (Func::Remainder, Int(a), Int(b)) => Some(a.wrapping_rem(*b)),
        (Func::Add, Int(a), Int(b)) => a.checked_add(*b),
        (Func::Subtract, Int(a), Int(b)) => a.checked_sub(*b),
        (Func::Multiply, Int(a), Int(b)) => a.checked_mul(*b),
        _ => None,
    };
    match (whole, a.as_float().zip(b.as_float())) {
        (Some(whole), _) => Int(whole),
        (None, None) => Wrong,
        (None, Some((a, b))) => Float(match func {
            Func::Add => a + b,
            Func::Subtract => a - b,
            Func::Multiply => a * b,
            Func::Divide => a / b,
            _ => a % b,
        }),
    }
}

fn round<'a>(number: Datum<'a>, digits: Datum<'a>) -> Datum<'a> {
    let (Some(float), Int(digits)) = (number.as_float(), digits) else { return Wrong };
    let scale = 10_f64.powi(digits.unsigned_abs().min(308) as i32);
    match number {
        Int(_) if digits >= 0 => number,
        Int(whole) => {
            let step = 10_i128.pow(digits.unsigned_abs().min(30) as u32);
            let rounded = (i128::from(whole) + step / 2 * i128::from(whole.signum())) / step * step;
            i64::try_from(rounded).map_or(Float(rounded as f64), Int)
        }
        _ if digits < 0 => Float((float / scale).round() * scale),
        _ => {
            Float(Some((float * scale).round() / scale).filter(|n| n.is_finite()).unwrap_or(float))
        }
    }
}

/// Matches `%` and `_`. A mismatch goes back only to the last `%`, so nothing is exponential.
fn like(text: &str, pattern: &str, escape: Option<char>) -> bool {
    let (mut text, mut pattern, mut last_any) = (text.chars(), pattern.chars(), None);
    loop {
        let matched = match pattern.next() {
            Some(mark) if Some(mark) == escape => {
                text.next().is_some_and(|c| Some(c) == pattern.next())
            }
            Some('%') if pattern.as_str().is_empty() => return true,
            Some('%') => {
                last_any = Some((text.clone(), pattern.clone()));
                true
            }
            Some(wanted) => text.next().is_some_and(|c| wanted == '_' || wanted == c),
            None if text.as_str().is_empty() => return true,
            None => false,
        };
        if !matched {
            let Some((from, rest)) = &mut last_any else { return false };
            if from.next().is_none() {
                return false;
            }
            (text, pattern) = (from.clone(), rest.clone());
        }
    }
}
