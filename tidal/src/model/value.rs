//! The values of fields.

use super::Timestamp;

/// The value of a field, or of a column of a result.
///
/// ```
/// use tidal::Value;
///
/// assert_eq!(Value::from(3), Value::Int(3));
/// assert_eq!(Value::from(None::<f64>), Value::Null);
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Int(i64),
    /// Any other number.
    Float(f64),
    /// A text.
    Text(String),
    /// An instant.
    Time(Timestamp),
}

macro_rules! value_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from!(
    bool => Bool, i32 => Int, u32 => Int, i64 => Int, f64 => Float,
    &str => Text, String => Text, Timestamp => Time
);

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        match value {
            Some(value) => value.into(),
            None => Self::Null,
        }
    }
}

/// A [`Value`] that borrows its text. The fields of [`EventColumns`](crate::EventColumns) are of
/// any type that converts to one, and a column of mixed types is of this type itself.
///
/// ```
/// use tidal::{Value, ValueRef};
///
/// assert_eq!(ValueRef::from(&Value::from("acme")), ValueRef::Text("acme"));
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum ValueRef<'a> {
    /// No value.
    Null,
    /// True or false.
    Bool(bool),
    /// A whole number.
    Int(i64),
    /// Any other number.
    Float(f64),
    /// A text.
    Text(&'a str),
    /// An instant.
    Time(Timestamp),
}

macro_rules! value_ref_from {
    ($($source:ty => $variant:ident),*) => {$(
        impl<'a> From<$source> for ValueRef<'a> {
            #[inline]
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_ref_from!(
    bool => Bool, i32 => Int, u32 => Int, i64 => Int, f64 => Float,
    &'a str => Text, Timestamp => Time
);

impl<'a> From<&'a Value> for ValueRef<'a> {
    #[inline]
    fn from(value: &'a Value) -> Self {
        match *value {
            Value::Null => Self::Null,
            Value::Bool(truth) => Self::Bool(truth),
            Value::Int(number) => Self::Int(number),
            Value::Float(number) => Self::Float(number),
            Value::Text(ref text) => Self::Text(text),
            Value::Time(time) => Self::Time(time),
        }
    }
}
