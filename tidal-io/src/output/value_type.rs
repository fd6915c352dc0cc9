//! The type of a column, which Parquet and Arrow must know before its first value.

use tidal::Value;

use crate::scalars::numbers::EXACT_IN_FLOAT;

#[derive(Clone)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) value_type: ValueType,
}

impl Column {
    pub(crate) fn new(name: &str, value_type: ValueType) -> Self {
        Self { name: name.to_owned(), value_type }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ValueType {
    Bool,
    Int,
    Float,
    Text,
    Time,
}

impl ValueType {
    /// Null has none.
    pub(crate) fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Bool(_) => Some(Self::Bool),
            Value::Int(_) => Some(Self::Int),
            Value::Float(_) => Some(Self::Float),
            Value::Text(_) => Some(Self::Text),
            Value::Time(_) => Some(Self::Time),
            _ => None,
        }
    }

    /// The type of a column that holds values of both.
    fn join(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Int, Self::Float) | (Self::Float, Self::Int) => Self::Float,
            _ => Self::Text,
        }
    }
}

/// The types of the values that a column has had so far.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct SeenTypes {
    joined: Option<ValueType>,
    is_mixed: bool,
    /// Whether it has a whole number that a float would round.
    has_long_int: bool,
}

impl SeenTypes {
    pub(crate) fn see(&mut self, value: &Value) {
        let Some(own) = ValueType::of(value) else { return };
        let joined = self.joined.unwrap_or(own);
        self.is_mixed |= joined != own;
        self.joined = Some(joined.join(own));
        self.has_long_int |=
            matches!(value, Value::Int(whole) if whole.unsigned_abs() > EXACT_IN_FLOAT);
    }

    pub(crate) fn is_mixed(self) -> bool {
        self.is_mixed
    }

    /// The type that holds every value, though it may round a whole number. Nulls alone have none.
    pub(crate) fn nearest(self) -> Option<ValueType> {
        self.joined
    }

    /// The type that holds every value exactly. Nulls alone have none.
    pub(crate) fn exact(self) -> Option<ValueType> {
        match self.joined {
            Some(ValueType::Float) if self.has_long_int => Some(ValueType::Text),
            other => other,
        }
    }
}
