//! Coercing constants, and the canonical form of a comparison.
//!
//! A constant takes the type of what it is compared with, so `entity = 42` means `'42'`. Where that
//! type is not known, as for a field, the comparison carries both readings of the constant: a text
//! also matches the number or time that it spells, and a whole number equals its own spelling.

use super::bound::{Bound, Type};
use crate::model::{Error, Result, Timestamp, Value};
use crate::scalar::calendar;
use crate::scalar::datum::{Datum, parse_number};
use crate::scalar::expr::{Expr, Node};
use crate::scalar::functions::Func;
use crate::scalar::term::Term;

/// Gives a constant the wanted type, and checks that any other term may have it. `expr` is what
/// the term was bound from.
pub(super) fn coerce(bound: Bound, expr: &Expr, wanted: Type) -> Result<Term> {
    if let Node::Large(number) = expr.node()
        && wanted == Type::Text
    {
        return Ok(Term::Const(number.to_string().into()));
    }
    let converted = match (&bound.term, wanted) {
        (Term::Const(Value::Int(number)), Type::Text) => Some(number.to_string().into()),
        (Term::Const(Value::Text(text)), Type::Time) => calendar::parse(text).map(Value::Time),
        (Term::Const(Value::Text(text)), Type::Number) => parse_number(text),
        _ if wanted == Type::Any || bound.holds == Type::Any || bound.holds == wanted => {
            return Ok(bound.term);
        }
        _ => None,
    };
    match (converted, wanted) {
        (Some(value), _) => Ok(Term::Const(value)),
        (None, Type::Time) => Err(expr.not_a_time()),
        (None, Type::Text) => Err(Error::query(format!("{expr} is not a text"), expr.place())),
        (None, _) => Err(Error::query(format!("{expr} is not a number"), expr.place())),
    }
}

/// One side of a comparison, and the expression that it was bound from.
struct Side<'a> {
    bound: Bound,
    expr: &'a Expr,
}

/// Puts a comparison in canonical form: a constant goes on the right, and equality with constants
/// becomes a sorted set. `args` were bound from `exprs`.
pub(super) fn comparison(mut func: Func, args: Vec<Bound>, exprs: &[Expr]) -> Result<Term> {
    debug_assert!(!args.is_empty() && args.len() == exprs.len());
    let mut sides: Vec<Side<'_>> =
        args.into_iter().zip(exprs).map(|(bound, expr)| Side { bound, expr }).collect();
    if let [left, right] = &sides[..]
        && belongs_on_the_right(&left.bound, &right.bound)
    {
        sides.swap(0, 1);
        func = mirrored(func);
    }

    let subject = sides.remove(0).bound;
    let mut variables = Vec::new();
    let mut constants = Vec::new();
    for Side { bound, expr } in sides {
        if subject.holds == Type::Time
            && let Term::Const(Value::Text(text)) = &bound.term
            && let Some(limit) = calendar::limit_passed_by(text)
        {
            // No time equals it, and any other comparison holds for every time or for none.
            if func != Func::Equal {
                func = at_limit(func, limit);
                constants.push(limit.into());
            }
            continue;
        }
        match coerce(bound, expr, subject.holds)? {
            Term::Const(value) if subject.holds == Type::Any => {
                let alternative = other_reading(func, &value, expr);
                constants.push(value);
                constants.extend(alternative);
            }
            Term::Const(value) => constants.push(value),
            variable => variables.push(variable),
        }
    }

    if func == Func::Equal && variables.is_empty() {
        let order = |left: &Value, right: &Value| Datum::of(left).order(&Datum::of(right));
        constants.sort_by(order);
        constants.dedup_by(|left, right| order(left, right).is_eq());
        return Ok(Term::In(subject.term.into(), constants));
    }
    let mut args = vec![subject.term];
    args.extend(variables);
    args.extend(constants.into_iter().map(Term::Const));
    Ok(Term::Call(func, args))
}

/// The comparison with the first or the last timestamp that means what `func` does with a time
/// beyond it.
fn at_limit(func: Func, limit: Timestamp) -> Func {
    let is_before = matches!(func, Func::Less | Func::LessOrEqual);
    match (limit == Timestamp::MAX, is_before) {
        (true, true) => Func::LessOrEqual,
        (true, false) => Func::Greater,
        (false, true) => Func::Less,
        (false, false) => Func::GreaterOrEqual,
    }
}

/// Only the right side is coerced. So of two constants, a text goes there, since it can spell the
/// other's type.
fn belongs_on_the_right(left: &Bound, right: &Bound) -> bool {
    left.term.is_const() && (!right.term.is_const() || left.holds == Type::Text)
}

/// The comparison that means the same with its sides swapped.
fn mirrored(func: Func) -> Func {
    match func {
        Func::Less => Func::Greater,
        Func::LessOrEqual => Func::GreaterOrEqual,
        Func::Greater => Func::Less,
        Func::GreaterOrEqual => Func::LessOrEqual,
        symmetric => symmetric,
    }
}

/// What else a constant stands for, when it is compared with a value of unknown type.
fn other_reading(func: Func, constant: &Value, expr: &Expr) -> Option<Value> {
    match (constant, expr.node()) {
        (Value::Text(text), _) => parse_number(text).or_else(|| {
            calendar::parse(text).or_else(|| calendar::limit_passed_by(text)).map(Value::Time)
        }),
        (Value::Int(number), _) if func == Func::Equal => Some(number.to_string().into()),
        (_, Node::Large(number)) if func == Func::Equal => Some(number.to_string().into()),
        _ => None,
    }
}
