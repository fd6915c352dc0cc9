//! Resolving the names in an expression, and checking what can be checked of its types.

use foldhash::HashMap;

use super::scope::Scope;
use super::{Grouping, Source};
use crate::model::{Error, Result, Timestamp, Value};
use crate::query::syntax::{Expr, MAX_DEPTH, MAX_SIZE, Node, Place, size_of_value};
use crate::scalar::suggest::unknown;
use crate::scalar::{Datum, Func, MAX_PATTERN_BYTES, Term, Type, calendar};

/// Until the terms are lifted, slots from here up stand for the readings of aggregates.
pub(super) const READINGS: usize = usize::MAX / 2;

/// Where an expression stands, which decides what its names mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Clause {
    Select,
    Where,
    Group,
    Having,
    Order,
    /// The input or the filter of an aggregate.
    Aggregate,
}

#[derive(Clone)]
pub(super) struct Bound {
    pub(super) term: Term,
    pub(super) holds: Type,
}

impl Bound {
    pub(super) fn is_aggregate(&self) -> bool {
        self.term.has_slot(|slot| slot >= READINGS)
    }

    pub(super) fn constant(value: Value) -> Self {
        let holds = match value {
            Value::Int(_) | Value::Float(_) => Type::Number,
            Value::Text(_) => Type::Text,
            Value::Time(_) => Type::Time,
            Value::Null | Value::Bool(_) => Type::Any,
        };
        Self { term: Term::Const(value), holds }
    }
}

pub(super) struct Binder<'a> {
    pub(super) scope: Scope,
    pub(super) source: &'a Source,
    pub(super) now: Option<Timestamp>,
    /// The items of `SELECT` so far, each after its alias.
    pub(super) items: Vec<(Option<String>, Bound)>,
    pub(super) grouping: Grouping,
    /// How each slot was first named, and where.
    pub(super) mentions: HashMap<usize, (String, Place)>,
    pub(super) prefixes_at: Place,
    /// How deep the walk is, and how many terms aliases have been replaced by.
    depth: usize,
    copied: usize,
}

fn too_large(place: Place) -> Error {
    let limits = format!("the limits are {MAX_DEPTH} operators deep and {MAX_SIZE} parts");
    Error::query(format!("the expression is too large; {limits}"), place)
}

fn depth_and_size(term: &Term) -> (usize, usize) {
    let own = match term {
        Term::In(_, values) => 1 + values.iter().map(size_of_value).sum::<usize>(),
        Term::Const(value) => size_of_value(value),
        _ => 1,
    };
    let parts = term.parts().iter().map(depth_and_size);
    parts.fold((1, own), |(depth, size), part| (depth.max(part.0 + 1), size + part.1))
}

impl<'a> Binder<'a> {
    pub(super) fn new(scope: Scope, source: &'a Source, now: Option<Timestamp>) -> Self {
        let (items, grouping, mentions) = Default::default();
        Self {
            scope,
            source,
            now,
            items,
            grouping,
            mentions,
            prefixes_at: None,
            depth: 0,
            copied: 0,
        }
    }

    pub(super) fn bind(&mut self, expr: &Expr, clause: Clause) -> Result<Bound> {
        self.depth += 1;
        let bound = match &expr.node {
            Node::Name(name) => self.name(name, expr.place, clause),
            Node::Literal(value) => Ok(Bound::constant(value.clone())),
            Node::Large(number) => Ok(Bound::constant(Value::Float(*number as f64))),
            Node::Op(func) => self.operation(*func, expr, clause),
            Node::Call { .. } | Node::Filter => self.call(expr, clause),
            Node::Star => {
                Err(Error::query("* stands only alone in SELECT, or in count(*)", expr.place))
            }
            Node::Interval { .. } => Err(Error::query(
                "an interval can only be added to a time, or taken from one",
                expr.place,
            )),
            Node::TooLarge => Err(too_large(expr.place)),
        };
        self.depth -= 1;
        fold(bound?, expr)
    }

    pub(super) fn condition(&mut self, expr: &Expr, clause: Clause) -> Result<Term> {
        match self.bind(expr, clause)? {
            Bound { holds: Type::Text | Type::Time, .. } => {
                Err(Error::query(format!("{expr} is not a condition"), expr.place))
            }
            bound => Ok(bound.term),
        }
    }

    /// A copy of an item, for its alias or its position.
    pub(super) fn item(&mut self, at: usize, place: Place) -> Result<Bound> {
        let (depth, size) = depth_and_size(&self.items[at].1.term);
        self.copied += size;
        if self.depth + depth > MAX_DEPTH + 1 || self.copied > MAX_SIZE {
            return Err(too_large(place));
        }
        Ok(self.items[at].1.clone())
    }

    pub(super) fn aliased(&self, name: &str) -> Option<usize> {
        let is_it = |alias: &String| alias.eq_ignore_ascii_case(name);
        self.items.iter().position(|(alias, _)| alias.as_ref().is_some_and(is_it))
    }

    /// A column comes before an alias, except after a grouping that does not have it as a key.
    fn name(&mut self, name: &str, place: Place, clause: Clause) -> Result<Bound> {
        let (alias, Grouping { keys, readings, .. }) = (self.aliased(name), &self.grouping);
        let column = self.scope.column(name, place)?.filter(|&(slot, _)| match clause {
            Clause::Order if keys.is_empty() && readings.is_empty() => true,
            Clause::Having | Clause::Order => alias.is_none() || keys.contains(&Term::Slot(slot)),
            _ => true,
        });
        let takes_aggregates = matches!(clause, Clause::Select | Clause::Having | Clause::Order);
        let usable = alias.filter(|&at| takes_aggregates || !self.items[at].1.is_aggregate());
        if let (None, Some(at)) = (column, usable) {
            return self.item(at, place);
        }
        let unseen = || self.scope.unseen(name, false).map(|slot| (slot, Type::Any));
        let Some((slot, holds)) = column.or_else(unseen) else {
            let aliases = self.items.iter().filter_map(|(alias, _)| alias.as_deref());
            return Err(match alias {
                Some(_) => misplaced_aggregate(name, clause, place),
                None => {
                    Error::query(unknown("column", name, self.scope.names().chain(aliases)), place)
                }
            });
        };
        self.mentions.entry(slot).or_insert_with(|| (name.to_owned(), place));
        Ok(Bound { term: Term::Slot(slot), holds })
    }

    pub(super) fn all(&mut self, exprs: &[Expr], clause: Clause) -> Result<Vec<Bound>> {
        exprs.iter().map(|expr| self.bind(expr, clause)).collect()
    }

    /// Binds what must be a time, which a text can spell.
    pub(super) fn time(&mut self, expr: &Expr, clause: Clause) -> Result<Term> {
        let bound = self.bind(expr, clause)?;
        Ok(fit(bound, expr, Type::Time)?.term)
    }

    fn operation(&mut self, func: Func, expr: &Expr, clause: Clause) -> Result<Bound> {
        let interval = |expr: &Expr| match expr.node {
            Node::Interval { months, nanos } => Some([months, nanos]),
            _ => None,
        };
        let shift = match (func, &expr.args[..]) {
            (Func::Add, [a, b]) => interval(b).map(|by| (a, by)).or(interval(a).map(|by| (b, by))),
            (Func::Subtract, [a, b]) => interval(b).map(|by| (a, by.map(i64::saturating_neg))),
            _ => None,
        };
        if let Some((time, by)) = shift {
            let args =
                [self.time(time, clause)?].into_iter().chain(by.map(|n| Term::Const(n.into())));
            return Ok(Bound { term: Term::Call(Func::Shift, args.collect()), holds: Type::Time });
        }
        let args = self.all(&expr.args, clause)?;
        if func == Func::Like {
            check_like(&args, expr)?;
        }
        let holds = match func {
            Func::Equal | Func::Less | Func::LessOrEqual | Func::Greater | Func::GreaterOrEqual => {
                return Ok(Bound { term: compare(func, args, &expr.args)?, holds: Type::Any });
            }
            Func::Add | Func::Subtract | Func::Multiply | Func::Divide | Func::Remainder => {
                Type::Number
            }
            Func::Negate => Type::Number,
            _ => Type::Any,
        };
        Ok(Bound { term: Term::Call(func, args.into_iter().map(|arg| arg.term).collect()), holds })
    }
}

pub(super) fn misplaced_aggregate(name: &str, clause: Clause, place: Place) -> Error {
    let reason = match clause {
        Clause::Where => "cannot be in WHERE; put the condition in HAVING",
        Clause::Group => "cannot be a key to group by",
        _ => "cannot be inside another",
    };
    Error::query(format!("{name} is an aggregate, which {reason}"), place)
}

fn check_like(args: &[Bound], expr: &Expr) -> Result<()> {
    let text = |at: usize| match args.get(at).map(|arg| &arg.term) {
        Some(Term::Const(Value::Text(text))) => Some(text),
        _ => None,
    };
    if text(1).is_some_and(|pattern| pattern.len() > MAX_PATTERN_BYTES) {
        Err(Error::query("the pattern is past the limit of 1 KiB", expr.args[1].place))
    } else if text(2).is_some_and(|escape| escape.chars().count() != 1) {
        Err(Error::query("ESCAPE takes one character", expr.args[2].place))
    } else {
        Ok(())
    }
}

/// Works out a term that needs no row.
fn fold(bound: Bound, expr: &Expr) -> Result<Bound> {
    let (parts, is_const) = (bound.term.parts(), |part: &Term| matches!(part, Term::Const(_)));
    if parts.is_empty() || !parts.iter().all(is_const) || bound.term.is_call(Func::Prefixes) {
        return Ok(bound);
    }
    match bound.term.eval(&[] as &[Value]) {
        Datum::Wrong => Err(Error::query(
            format!("{expr} has a value of the wrong type, or out of range"),
            expr.place,
        )),
        datum => Ok(Bound::constant(datum.into_value())),
    }
}

/// The number or the time that a text spells.
fn spelled(text: &str) -> Option<Value> {
    let float = || text.parse::<f64>().ok().filter(|number| number.is_finite()).map(Value::Float);
    text.parse()
        .ok()
        .map(Value::Int)
        .or_else(float)
        .or_else(|| calendar::parse(text).map(Value::Time))
}

/// Gives a constant the type of what it is compared with, so that `entity = 42` means `'42'`.
fn fit(bound: Bound, expr: &Expr, wanted: Type) -> Result<Bound> {
    let value = match (&bound.term, wanted, &expr.node) {
        (_, Type::Text, Node::Large(number)) => Value::Text(number.to_string()),
        (Term::Const(Value::Int(number)), Type::Text, _) => Value::Text(number.to_string()),
        (Term::Const(Value::Text(text)), Type::Time, _) => {
            Value::Time(calendar::parse(text).ok_or_else(|| expr.not_a_time())?)
        }
        (Term::Const(Value::Text(text)), Type::Number, _) => spelled(text)
            .filter(|value| !matches!(value, Value::Time(_)))
            .ok_or_else(|| Error::query(format!("{expr} is not a number"), expr.place))?,
        _ if wanted == Type::Any || [wanted, Type::Any].contains(&bound.holds) => return Ok(bound),
        (_, Type::Time, _) => return Err(expr.not_a_time()),
        (_, Type::Text, _) => {
            return Err(Error::query(format!("{expr} is not a text"), expr.place));
        }
        _ => return Err(Error::query(format!("{expr} is not a number"), expr.place)),
    };
    Ok(Bound::constant(value))
}

/// Puts a comparison in its one form: a constant on the right, and equality with constants as a
/// set. A text that is compared with a field also matches the number or time that it spells,
/// and a whole number equals its own spelling.
fn compare(mut func: Func, args: Vec<Bound>, exprs: &[Expr]) -> Result<Term> {
    let mut args = Vec::from_iter(args.into_iter().zip(exprs));
    let is_const = |(bound, _): &(Bound, &Expr)| matches!(bound.term, Term::Const(_));
    if let [left, right] = &args[..]
        && is_const(left)
        && (!is_const(right) || left.0.holds == Type::Text)
    {
        args.swap(0, 1);
        func = match func {
            Func::Less => Func::Greater,
            Func::LessOrEqual => Func::GreaterOrEqual,
            Func::Greater => Func::Less,
            Func::GreaterOrEqual => Func::LessOrEqual,
            same => same,
        };
    }
    let (first, _) = args.remove(0);
    let (mut terms, mut values) = (Vec::new(), Vec::new());
    for (bound, expr) in args {
        match fit(bound, expr, first.holds)?.term {
            Term::Const(value) => {
                let other = match (&value, &expr.node) {
                    _ if first.holds != Type::Any => None,
                    (Value::Text(text), _) => spelled(text),
                    _ if func != Func::Equal => None,
                    (Value::Int(number), _) => Some(number.to_string().into()),
                    (_, Node::Large(number)) => Some(number.to_string().into()),
                    _ => None,
                };
                values.extend([value].into_iter().chain(other));
            }
            term => terms.push(term),
        }
    }
    if func == Func::Equal && terms.is_empty() {
        let order = |a: &Value, b: &Value| Datum::of(a).order(&Datum::of(b));
        values.sort_by(order);
        values.dedup_by(|a, b| order(a, b).is_eq());
        return Ok(Term::In(first.term.into(), values));
    }
    let rest = terms.into_iter().chain(values.into_iter().map(Term::Const));
    Ok(Term::Call(func, [first.term].into_iter().chain(rest).collect()))
}
