//! An expression whose names have been resolved.

use super::calendar::Periods;
use super::datum::{Datum, Slots};
use super::functions::{self, Func};
use crate::model::{Timestamp, Value};

/// Working one out never fails, so no value can block a write to a view, or a replay.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Term {
    Slot(usize),
    Const(Value),
    Call(Func, Vec<Term>),
    /// Whether it is among the values, which are in order. Equality with a constant is this too.
    In(Box<Term>, Vec<Value>),
    Period(Box<Term>, Periods),
}

/// What is known of a term before any row is read. A field can hold anything. A stored view names
/// one by its place here.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Type {
    Any,
    Number,
    Text,
    Time,
}

/// What the conditions of a filter make of a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Taken,
    Refused,
    /// Only a value of the wrong type keeps it out.
    Skipped,
}

impl Verdict {
    #[inline]
    pub(crate) fn of(conditions: &[Term], row: &(impl Slots + ?Sized)) -> Self {
        let mut verdict = Self::Taken;
        for condition in conditions {
            match condition.eval(row).truth() {
                Ok(true) => {}
                Err(Datum::Wrong) => verdict = Self::Skipped,
                Ok(false) | Err(_) => return Self::Refused,
            }
        }
        verdict
    }
}

impl Term {
    #[inline]
    pub(crate) fn eval<'a>(&'a self, row: &'a (impl Slots + ?Sized)) -> Datum<'a> {
        match self {
            Self::Slot(at) => row.slot(*at),
            Self::Const(value) => Datum::of(value),
            _ => self.compute(row),
        }
    }

    fn compute<'a>(&'a self, row: &'a (impl Slots + ?Sized)) -> Datum<'a> {
        match self {
            Self::Call(func, args) => {
                let arg = |at: usize| args.get(at).map_or(Datum::Null, |arg| arg.eval(row));
                functions::call(*func, args.len(), arg)
            }
            Self::In(term, values) => is_among(term.eval(row), values),
            Self::Period(term, periods) => match term.eval(row) {
                Datum::Null => Datum::Null,
                other => other
                    .as_time()
                    .map_or(Datum::Wrong, |time| Datum::Text(periods.label(time).into())),
            },
            Self::Slot(_) | Self::Const(_) => self.eval(row),
        }
    }

    pub(crate) fn parts(&self) -> &[Term] {
        match self {
            Self::Slot(_) | Self::Const(_) => &[],
            Self::Call(_, args) => args,
            Self::In(term, _) | Self::Period(term, _) => std::slice::from_ref(term),
        }
    }

    /// Whether this, or anything within it, passes the test.
    pub(crate) fn has(&self, test: &impl Fn(&Term) -> bool) -> bool {
        test(self) || self.parts().iter().any(|part| part.has(test))
    }

    pub(crate) fn has_slot(&self, test: impl Fn(usize) -> bool) -> bool {
        self.has(&|term| matches!(*term, Self::Slot(at) if test(at)))
    }

    pub(crate) fn is_call(&self, func: Func) -> bool {
        matches!(self, Self::Call(own, _) if *own == func)
    }

    /// Puts what `replace` gives in place of the outermost parts that it gives something for.
    /// The error is a slot that it left.
    pub(crate) fn rewrite(&self, replace: &impl Fn(&Term) -> Option<Term>) -> Result<Term, usize> {
        if let Some(term) = replace(self) {
            return Ok(term);
        }
        Ok(match self {
            Self::Slot(at) => return Err(*at),
            Self::Const(_) => self.clone(),
            Self::Call(func, args) => Self::Call(
                *func,
                args.iter().map(|a| a.rewrite(replace)).collect::<Result<_, _>>()?,
            ),
            Self::In(term, values) => Self::In(term.rewrite(replace)?.into(), values.clone()),
            Self::Period(term, periods) => {
                Self::Period(term.rewrite(replace)?.into(), periods.clone())
            }
        })
    }

    /// Adds the conditions that must all hold for this one to.
    pub(crate) fn split_into(self, conditions: &mut Vec<Term>) {
        match self {
            Self::Call(Func::And, parts) => {
                parts.into_iter().for_each(|p| p.split_into(conditions))
            }
            other => conditions.push(other),
        }
    }

    /// If this bounds `slot` by a time: that bound as the first nanosecond on its later side, and
    /// whether that side is the one that passes.
    pub(crate) fn time_bound(&self, slot: usize) -> Option<(i64, bool)> {
        let Self::Call(func, args) = self else { return None };
        let [Self::Slot(own), Self::Const(Value::Time(time))] = args[..] else { return None };
        let (step, is_lower) = match func {
            _ if own != slot => return None,
            Func::GreaterOrEqual => (0, true),
            Func::Greater => (1, true),
            Func::Less => (0, false),
            Func::LessOrEqual => (1, false),
            _ => return None,
        };
        Some((time.as_nanos().checked_add(step)?, is_lower))
    }
}

#[inline]
fn is_among<'a>(datum: Datum<'a>, values: &[Value]) -> Datum<'a> {
    let find = |datum: &Datum<'_>| values.binary_search_by(|value| Datum::of(value).order(datum));
    let spells_one = || {
        let first_time = find(&Datum::Time(Timestamp::MIN)).unwrap_or_else(|at| at);
        matches!(values.get(first_time), Some(Value::Time(_)))
            && datum.as_time().is_some_and(|time| find(&Datum::Time(time)).is_ok())
    };
    match datum {
        Datum::Null | Datum::Wrong => datum,
        _ if find(&datum).is_ok() => Datum::Bool(true),
        Datum::Text(_) if spells_one() => Datum::Bool(true),
        _ if values.last() == Some(&Value::Null) => Datum::Null,
        _ => Datum::Bool(false),
    }
}
