//! A bound expression, and the tree-walking interpreter that evaluates it.
//!
//! Binding gives each meaning one form, so terms that are `==` compute the same thing. That is how
//! a query finds an expression among its keys, or among a view's.

use super::calendar::{self, Periods};
use super::datum::{Datum, Slots, Truth};
use super::functions::{self, Func};
use crate::model::{Timestamp, Value};

/// An expression whose names have been resolved to slots. Evaluating one never fails.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Term {
    Slot(usize),
    Const(Value),
    Call(Func, Vec<Term>),
    /// Whether a term is among some values, which are sorted. Equality with a constant is this too.
    In(Box<Term>, Vec<Value>),
    /// The label of the period that holds a time.
    Period(Box<Term>, Periods),
}

/// A cut in time, on one side of which a condition holds.
#[derive(Debug, Clone, Copy)]
pub(crate) struct TimeBound {
    /// The first nanosecond after the cut.
    pub(crate) nanos: i64,
    /// Whether the condition holds after the cut, and not before it.
    pub(crate) is_lower: bool,
}

impl Term {
    /// Slots and constants are most of what a scan evaluates, so they are inlined into its loop.
    #[inline]
    pub(crate) fn eval<'a>(&'a self, slots: &'a (impl Slots + ?Sized)) -> Datum<'a> {
        match self {
            Self::Slot(slot) => slots.slot(*slot),
            Self::Const(value) => Datum::of(value),
            _ => self.eval_compound(slots),
        }
    }

    fn eval_compound<'a>(&'a self, slots: &'a (impl Slots + ?Sized)) -> Datum<'a> {
        match self {
            Self::Call(func, args) => {
                let arg = |position: usize| match args.get(position) {
                    Some(arg) => arg.eval(slots),
                    None => Datum::Null,
                };
                functions::call(*func, args.len(), arg)
            }
            Self::In(term, values) => is_among(term.eval(slots), values),
            Self::Period(term, periods) => period_label(&term.eval(slots), periods),
            Self::Slot(_) | Self::Const(_) => self.eval(slots),
        }
    }

    /// The terms directly under this one.
    pub(crate) fn children(&self) -> &[Term] {
        match self {
            Self::Slot(_) | Self::Const(_) => &[],
            Self::Call(_, args) => args,
            Self::In(term, _) | Self::Period(term, _) => std::slice::from_ref(term),
        }
    }

    /// Whether this term, or any within it, passes the test.
    pub(crate) fn has(&self, test: &impl Fn(&Term) -> bool) -> bool {
        test(self) || self.children().iter().any(|child| child.has(test))
    }

    /// Whether it reads a slot that passes the test.
    pub(crate) fn has_slot(&self, test: impl Fn(usize) -> bool) -> bool {
        self.has(&|term| matches!(*term, Self::Slot(slot) if test(slot)))
    }

    pub(crate) fn is_call(&self, wanted: Func) -> bool {
        matches!(self, Self::Call(func, _) if *func == wanted)
    }

    pub(crate) fn is_const(&self) -> bool {
        matches!(self, Self::Const(_))
    }

    /// Translates a term to other slots. From the top down, each subterm for which `replace` gives
    /// a term becomes that term. The error is the first slot that nothing replaced.
    pub(crate) fn rewrite(&self, replace: &impl Fn(&Term) -> Option<Term>) -> Result<Term, usize> {
        if let Some(replacement) = replace(self) {
            return Ok(replacement);
        }
        match self {
            Self::Slot(slot) => Err(*slot),
            Self::Const(_) => Ok(self.clone()),
            Self::Call(func, args) => {
                let args = args.iter().map(|arg| arg.rewrite(replace)).collect::<Result<_, _>>()?;
                Ok(Self::Call(*func, args))
            }
            Self::In(term, values) => Ok(Self::In(term.rewrite(replace)?.into(), values.clone())),
            Self::Period(term, periods) => {
                Ok(Self::Period(term.rewrite(replace)?.into(), periods.clone()))
            }
        }
    }

    /// The same term with its slots numbered otherwise.
    pub(crate) fn map_slots(&self, renumber: &impl Fn(usize) -> usize) -> Term {
        match self {
            Self::Slot(slot) => Self::Slot(renumber(*slot)),
            Self::Const(_) => self.clone(),
            Self::Call(func, args) => {
                Self::Call(*func, args.iter().map(|arg| arg.map_slots(renumber)).collect())
            }
            Self::In(term, values) => Self::In(term.map_slots(renumber).into(), values.clone()),
            Self::Period(term, periods) => {
                Self::Period(term.map_slots(renumber).into(), periods.clone())
            }
        }
    }

    /// Splits a condition at its `AND`s, and appends the pieces.
    pub(crate) fn push_conjuncts(self, conjuncts: &mut Vec<Term>) {
        match self {
            Self::Call(Func::And, operands) => {
                for operand in operands {
                    operand.push_conjuncts(conjuncts);
                }
            }
            other => conjuncts.push(other),
        }
    }

    /// The bound that this puts on a slot, if it compares that slot with a constant time.
    pub(crate) fn time_bound(&self, time_slot: usize) -> Option<TimeBound> {
        let Self::Call(func, args) = self else { return None };
        let [Self::Slot(slot), Self::Const(Value::Time(time))] = args[..] else { return None };
        if slot != time_slot {
            return None;
        }
        let nanos = match func {
            Func::GreaterOrEqual | Func::Less => time.as_nanos(),
            Func::Greater | Func::LessOrEqual => time.as_nanos().checked_add(1)?,
            _ => return None,
        };
        Some(TimeBound { nanos, is_lower: matches!(func, Func::Greater | Func::GreaterOrEqual) })
    }
}

#[inline]
fn period_label(time: &Datum<'_>, periods: &Periods) -> Datum<'static> {
    if matches!(time, Datum::Null) {
        return Datum::Null;
    }
    match time.as_time() {
        Some(time) => Datum::Text(periods.label(time).into()),
        None => Datum::Wrong,
    }
}

/// SQL's `IN`, by binary search. Where a null is among the values, a miss is null and not false.
#[inline]
fn is_among<'a>(datum: Datum<'a>, sorted: &[Value]) -> Datum<'a> {
    match datum {
        Datum::Null | Datum::Wrong => datum,
        _ if search(sorted, &datum).is_ok() => Datum::Bool(true),
        Datum::Text(_) if spells_a_time_among(&datum, sorted) => Datum::Bool(true),
        _ if sorted.last() == Some(&Value::Null) => Datum::Null,
        _ => Datum::Bool(false),
    }
}

#[inline]
fn spells_a_time_among(text: &Datum<'_>, sorted: &[Value]) -> bool {
    // Parsing is slow, so it is tried only if some value is a time.
    let (Ok(first_time) | Err(first_time)) = search(sorted, &Datum::Time(Timestamp::MIN));
    if !matches!(sorted.get(first_time), Some(Value::Time(_))) {
        return false;
    }
    let Some(nanos) = text.as_nanos() else { return false };
    if let Ok(nanos) = i64::try_from(nanos) {
        return search(sorted, &Datum::Time(Timestamp::from_nanos(nanos))).is_ok();
    }
    // No timestamp holds it, so only another text can spell the same time.
    let is_same = |other: &str| calendar::parse_nanos(other) == Some(nanos);
    sorted.iter().any(|value| matches!(value, Value::Text(other) if is_same(other)))
}

#[inline]
fn search(sorted: &[Value], datum: &Datum<'_>) -> Result<usize, usize> {
    sorted.binary_search_by(|value| Datum::of(value).order(datum))
}

/// What a filter makes of one input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Taken,
    /// A condition is false or null.
    Refused,
    /// Only a value of the wrong type keeps it out. A query reports how many it skipped.
    Skipped,
}

impl Verdict {
    /// Applies conditions that must all hold.
    #[inline]
    pub(crate) fn of(conditions: &[Term], slots: &(impl Slots + ?Sized)) -> Self {
        let mut verdict = Self::Taken;
        for condition in conditions {
            match condition.eval(slots).truth() {
                Truth::Known(true) => {}
                Truth::Wrong => verdict = Self::Skipped,
                Truth::Known(false) | Truth::Null => return Self::Refused,
            }
        }
        verdict
    }
}
