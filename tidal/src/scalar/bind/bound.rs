//! The result of binding: a term and its static type.

use crate::model::Value;
use crate::scalar::expr::size_of_value;
use crate::scalar::term::Term;

/// What is known of a term's values before any is computed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Type {
    /// Nothing is known, as for a field. Conditions have this type too.
    Any,
    Number,
    Text,
    Time,
}

impl Type {
    /// A stored view names a type by its position here.
    pub(crate) const ALL: [Self; 4] = [Self::Any, Self::Number, Self::Text, Self::Time];
}

#[derive(Clone)]
pub(crate) struct Bound {
    pub(crate) term: Term,
    pub(crate) holds: Type,
}

impl Bound {
    pub(crate) fn slot(slot: usize, holds: Type) -> Self {
        Self { term: Term::Slot(slot), holds }
    }

    pub(crate) fn constant(value: Value) -> Self {
        let holds = match value {
            Value::Int(_) | Value::Float(_) => Type::Number,
            Value::Text(_) => Type::Text,
            Value::Time(_) => Type::Time,
            Value::Null | Value::Bool(_) => Type::Any,
        };
        Self { term: Term::Const(value), holds }
    }
}

/// How large a term is, in the units of the limits on expressions. A resolver that puts a whole
/// term in place of a name must keep the result within those limits.
pub(crate) struct TermSize {
    pub(crate) depth: usize,
    pub(crate) parts: usize,
}

impl TermSize {
    pub(crate) fn of(term: &Term) -> Self {
        let own_parts = match term {
            Term::In(_, values) => 1 + values.iter().map(size_of_value).sum::<usize>(),
            Term::Const(value) => size_of_value(value),
            _ => 1,
        };
        let mut size = Self { depth: 1, parts: own_parts };
        for child in term.children().iter().map(Self::of) {
            size.depth = size.depth.max(child.depth + 1);
            size.parts += child.parts;
        }
        size
    }
}
