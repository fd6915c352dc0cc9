//! Calls by name, and the table of scalar functions.
//!
//! A function is declared by its *usage*, such as `round(x [, digits])`. That one text gives its
//! name, the number of arguments that it takes, and the hint for a call that has another number.
//! Each `[` marks an optional argument, and `…` allows any number more.

use super::bound::Type;
use crate::model::{Error, Result};
use crate::scalar::expr::{Expr, Node, Place};
use crate::scalar::functions::Func;
use crate::scalar::suggest::unknown;

/// How a scalar function is bound.
#[derive(Clone, Copy)]
pub(super) enum Builtin {
    /// Its arguments are bound as they are, and its result has this type.
    Plain(Func, Type),
    Period,
    Now,
    Field,
    ListContains,
}

const BUILTINS: [(&str, Builtin); 13] = [
    ("period(time, unit [, zone])", Builtin::Period),
    ("now()", Builtin::Now),
    ("current_timestamp()", Builtin::Now),
    ("field(name)", Builtin::Field),
    ("coalesce(x [, …])", Builtin::Plain(Func::Coalesce, Type::Any)),
    ("round(x [, digits])", Builtin::Plain(Func::Round, Type::Number)),
    ("floor(x)", Builtin::Plain(Func::Floor, Type::Number)),
    ("ceil(x)", Builtin::Plain(Func::Ceil, Type::Number)),
    ("abs(x)", Builtin::Plain(Func::Abs, Type::Number)),
    ("lower(text)", Builtin::Plain(Func::Lower, Type::Text)),
    ("upper(text)", Builtin::Plain(Func::Upper, Type::Text)),
    ("length(text)", Builtin::Plain(Func::Length, Type::Number)),
    ("list_contains(list, value)", Builtin::ListContains),
];

/// What other databases call a function, and its name here.
const OTHER_NAMES: [(&str, &str); 7] = [
    ("date_trunc", "period"),
    ("time_bucket", "period"),
    ("strftime", "period"),
    ("array_contains", "list_contains"),
    ("array_has", "list_contains"),
    ("list_has", "list_contains"),
    ("has", "list_contains"),
];

/// The names of the scalar functions, with `period` first.
pub(crate) fn function_names() -> impl Iterator<Item = &'static str> {
    BUILTINS.iter().map(|(usage, _)| Call::name_in(usage))
}

/// A call by name, as it was written.
pub(crate) struct Call<'a> {
    pub(crate) name: &'a str,
    pub(crate) args: &'a [Expr],
    pub(crate) place: Place,
    /// Whether `DISTINCT` comes before the arguments.
    pub(crate) is_distinct: bool,
    /// The condition of each `FILTER` after it, outermost first.
    pub(crate) filters: Vec<&'a Expr>,
}

impl<'a> Call<'a> {
    /// Takes apart an expression that is a call or a `FILTER`.
    pub(crate) fn of(mut expr: &'a Expr) -> Result<Self> {
        let mut filters = Vec::new();
        while let (Node::Filter, [filtered, condition]) = (expr.node(), expr.args()) {
            filters.push(condition);
            expr = filtered;
        }
        let Node::Call { name, distinct } = expr.node() else {
            return Err(misplaced_filter(expr.place()));
        };
        Ok(Self { name, args: expr.args(), place: expr.place(), is_distinct: *distinct, filters })
    }

    /// The name of the function that a usage describes.
    pub(crate) fn name_in(usage: &str) -> &str {
        usage.split_once('(').map_or(usage, |(name, _)| name)
    }

    /// Whether this calls the function that a usage describes. If it does, but with the wrong
    /// number of arguments, that is an error.
    pub(crate) fn matches(&self, usage: &str) -> Result<bool> {
        if !Self::name_in(usage).eq_ignore_ascii_case(self.name) {
            return Ok(false);
        }
        let listed = if usage.ends_with("()") { 0 } else { 1 + usage.matches(',').count() };
        let fewest = listed - usage.matches('[').count();
        let most = if usage.contains('…') { usize::MAX } else { listed };
        if !(fewest..=most).contains(&self.args.len()) {
            return Err(Error::query(format!("{} is written {usage}", self.name), self.place));
        }
        Ok(true)
    }

    /// The scalar function that this calls, if it calls one.
    pub(super) fn builtin(&self) -> Result<Option<Builtin>> {
        for (usage, builtin) in BUILTINS {
            if self.matches(usage)? {
                return Ok(Some(builtin));
            }
        }
        Ok(None)
    }

    /// Refuses `DISTINCT` and `FILTER`, which no scalar function takes.
    pub(crate) fn refuse_modifiers(&self) -> Result<()> {
        if self.is_distinct {
            return Err(self.misplaced_distinct());
        }
        if !self.filters.is_empty() {
            return Err(misplaced_filter(self.place));
        }
        Ok(())
    }

    pub(crate) fn misplaced_distinct(&self) -> Error {
        Error::query("DISTINCT is supported only in count()", self.place)
    }

    /// The error for a call of none of the `known` functions.
    pub(crate) fn unknown<'k>(&self, known: impl IntoIterator<Item = &'k str>) -> Error {
        let reason = match OTHER_NAMES.iter().find(|(other, _)| *other == self.name) {
            Some((_, own)) => format!("unknown function {:?}; did you mean {own:?}?", self.name),
            None => unknown("function", self.name, known),
        };
        Error::query(reason, self.place)
    }
}

fn misplaced_filter(place: Place) -> Error {
    Error::query("FILTER goes only with an aggregate", place)
}
