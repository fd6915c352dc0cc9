//! Expressions, before their names are resolved.

use std::ops;
use std::time::Duration;

use crate::model::{Entity, Value};
use crate::scalar::Func;

/// A line and a column of SQL text.
pub(crate) type Place = Option<(usize, usize)>;

/// Every walk over an expression recurses, so its depth is bounded.
pub(crate) const MAX_DEPTH: usize = 200;
/// `BETWEEN`, `CASE` and aliases repeat their parts, so nesting them could double without end.
pub(crate) const MAX_SIZE: usize = 1 << 20;

/// A text counts as one more part for each so many bytes.
const BYTES_PER_PART: usize = 128;

pub(crate) fn size_of_value(value: &Value) -> usize {
    1 + if let Value::Text(text) = value { text.len() / BYTES_PER_PART } else { 0 }
}

/// A part of a query: a column, a constant, or something worked out from them.
///
/// Where an expression is wanted a `&str` names a column, but on the right of a comparison it is
/// a text. Arithmetic uses `+`, `-`, `*`, `/` and `%`, and `!` is `NOT`.
///
/// ```
/// use tidal::expr::{col, count_all, sum};
///
/// let dear = col("price").gt(100).and(!col("brand").eq("acme"));
/// let share = (count_all().filter(dear) / count_all()).alias("share");
/// assert_eq!((sum("price") * 1.2).to_string(), "sum(price) * 1.2");
/// ```
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Expr {
    pub(crate) node: Node,
    pub(crate) args: Vec<Expr>,
    pub(crate) place: Place,
    pub(crate) alias: Option<String>,
    depth: usize,
    pub(crate) size: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Node {
    Name(String),
    Star,
    Literal(Value),
    /// A whole number past `i64`, which may still be an entity.
    Large(u64),
    Interval {
        months: i64,
        nanos: i64,
    },
    Op(Func),
    Call {
        name: String,
        distinct: bool,
    },
    /// An aggregate, and the condition on its rows.
    Filter,
    /// Stands for one that went past the bounds. Its query is refused.
    TooLarge,
}

impl Expr {
    pub(crate) fn new(node: Node, args: Vec<Self>) -> Self {
        let depth = 1 + args.iter().map(|arg| arg.depth).max().unwrap_or(0);
        let own = match &node {
            Node::Literal(value) => size_of_value(value),
            Node::Name(name) | Node::Call { name, .. } => 1 + name.len() / BYTES_PER_PART,
            _ => 1,
        };
        let size = own + args.iter().map(|arg| arg.size).sum::<usize>();
        let place = args.iter().find_map(|arg| arg.place);
        if depth > MAX_DEPTH || size > MAX_SIZE {
            return Self { depth, ..Self::new(Node::TooLarge, Vec::new()).at(place) };
        }
        Self { node, args, place, alias: None, depth, size }
    }

    pub(crate) fn leaf(node: Node) -> Self {
        Self::new(node, Vec::new())
    }

    pub(crate) fn op(func: Func, args: impl IntoIterator<Item = Self>) -> Self {
        Self::new(Node::Op(func), args.into_iter().collect())
    }

    pub(crate) fn call(name: &str, args: impl IntoIterator<Item = Self>) -> Self {
        Self::new(Node::Call { name: name.to_owned(), distinct: false }, args.into_iter().collect())
    }

    pub(crate) fn at(mut self, place: Place) -> Self {
        self.place = place.or(self.place);
        self
    }

    /// Adds to a chain of `AND` or `OR`, which stays flat however long it gets.
    pub(crate) fn join(mut self, func: Func, other: Self) -> Self {
        let (depth, size) = (self.depth.max(other.depth + 1), self.size + other.size);
        if self.node != Node::Op(func) || depth > MAX_DEPTH || size > MAX_SIZE {
            return Self::op(func, [self, other]);
        }
        self.args.push(other);
        Self { depth, size, alias: None, ..self }
    }

    /// Names its column in the result. Filters and sorts can use the name too.
    pub fn alias(mut self, name: impl Into<String>) -> Self {
        self.alias = Some(name.into());
        self
    }

    /// Has an aggregate take only the rows that meet a condition.
    pub fn filter(self, condition: impl Into<Expr>) -> Self {
        Self::new(Node::Filter, vec![self, condition.into()])
    }

    /// `=`
    pub fn eq(self, other: impl Operand) -> Self {
        Self::op(Func::Equal, [self, other.into_expr()])
    }

    /// `<>`
    pub fn ne(self, other: impl Operand) -> Self {
        !self.eq(other)
    }

    /// `<`
    pub fn lt(self, other: impl Operand) -> Self {
        Self::op(Func::Less, [self, other.into_expr()])
    }

    /// `<=`
    pub fn le(self, other: impl Operand) -> Self {
        Self::op(Func::LessOrEqual, [self, other.into_expr()])
    }

    /// `>`
    pub fn gt(self, other: impl Operand) -> Self {
        Self::op(Func::Greater, [self, other.into_expr()])
    }

    /// `>=`
    pub fn ge(self, other: impl Operand) -> Self {
        Self::op(Func::GreaterOrEqual, [self, other.into_expr()])
    }

    /// `BETWEEN`, which includes both ends.
    pub fn between(self, low: impl Operand, high: impl Operand) -> Self {
        self.clone().ge(low).and(self.le(high))
    }

    /// `IN`
    pub fn is_in(self, values: impl IntoIterator<Item: Operand>) -> Self {
        Self::op(Func::Equal, [self].into_iter().chain(values.into_iter().map(|v| v.into_expr())))
    }

    /// `LIKE`, in which `%` is any run of characters and `_` is any one.
    pub fn like(self, pattern: impl Operand) -> Self {
        Self::op(Func::Like, [self, pattern.into_expr()])
    }

    /// `IS NULL`
    pub fn is_null(self) -> Self {
        Self::op(Func::IsNull, [self])
    }

    /// `AND`
    pub fn and(self, other: impl Into<Expr>) -> Self {
        self.join(Func::And, other.into())
    }

    /// `OR`
    pub fn or(self, other: impl Into<Expr>) -> Self {
        self.join(Func::Or, other.into())
    }
}

impl From<&str> for Expr {
    fn from(column: &str) -> Self {
        column.to_owned().into()
    }
}

impl From<String> for Expr {
    fn from(column: String) -> Self {
        Self::leaf(Node::Name(column))
    }
}

macro_rules! arithmetic {
    ($($trait:ident $method:ident $func:ident),*) => {$(
        impl<T: Operand> ops::$trait<T> for Expr {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                Self::op(Func::$func, [self, other.into_expr()])
            }
        }
    )*};
}

arithmetic!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide, Rem rem Remainder);

impl ops::Neg for Expr {
    type Output = Self;

    fn neg(self) -> Self {
        Self::op(Func::Negate, [self])
    }
}

impl ops::Not for Expr {
    type Output = Self;

    fn not(self) -> Self {
        Self::op(Func::Not, [self])
    }
}

/// An [`Expr`] or a constant: anything that makes a [`Value`], a `u64`, an [`Entity`], or a
/// [`Duration`] to move a time by.
pub trait Operand: sealed::Operand {}

impl<T: sealed::Operand> Operand for T {}

pub(crate) mod sealed {
    pub trait Operand {
        fn into_expr(self) -> super::Expr;
    }
}

use sealed::Operand as _;

impl sealed::Operand for Expr {
    fn into_expr(self) -> Expr {
        self
    }
}

impl<T: Into<Value>> sealed::Operand for T {
    fn into_expr(self) -> Expr {
        Expr::leaf(Node::Literal(self.into()))
    }
}

impl sealed::Operand for u64 {
    fn into_expr(self) -> Expr {
        i64::try_from(self).map_or_else(|_| Expr::leaf(Node::Large(self)), i64::into_expr)
    }
}

impl sealed::Operand for &Entity {
    fn into_expr(self) -> Expr {
        self.to_string().into_expr()
    }
}

impl sealed::Operand for Duration {
    fn into_expr(self) -> Expr {
        let nanos = self.as_nanos().try_into().unwrap_or(i64::MAX);
        Expr::leaf(Node::Interval { months: 0, nanos })
    }
}
