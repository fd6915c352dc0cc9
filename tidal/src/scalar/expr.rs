//! The syntax tree of an expression, before its names are resolved.
//!
//! Every walk over a tree recurses, so its depth and size are bounded. The builders return no
//! errors, so a tree that would pass a bound collapses to [`Node::TooLarge`], which binding
//! refuses.

use std::ops;
use std::time::Duration;

use self::sealed::Operand as _;
use super::calendar;
use super::functions::Func;
use crate::model::{Entity, Error, Value};

/// A line and a column of SQL text. An expression from the builders has none.
pub(crate) type Place = Option<(usize, usize)>;

pub(crate) const MAX_DEPTH: usize = 200;
/// The most parts in a tree. `BETWEEN`, `CASE` and aliases repeat their operands, so nesting them
/// could otherwise double it at each level.
pub(crate) const MAX_SIZE: usize = 1 << 20;

/// A text counts as one more part for each so many bytes.
const BYTES_PER_PART: usize = 128;

fn size_of_text(text: &str) -> usize {
    1 + text.len() / BYTES_PER_PART
}

/// How many parts a constant counts as.
pub(super) fn size_of_value(value: &Value) -> usize {
    match value {
        Value::Text(text) => size_of_text(text),
        _ => 1,
    }
}

pub(crate) fn too_large(place: Place) -> Error {
    let limits = format!("the limits are {MAX_DEPTH} operators deep and {MAX_SIZE} parts");
    Error::query(format!("the expression is too large; {limits}"), place)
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
    node: Node,
    args: Vec<Expr>,
    place: Place,
    alias: Option<String>,
    /// The levels and the parts of the whole tree from here down.
    depth: usize,
    size: usize,
}

/// What one node of the tree is, apart from its arguments.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Node {
    Name(String),
    /// `owner.name`
    Qualified {
        owner: String,
        name: String,
    },
    /// `*`
    Star,
    Literal(Value),
    /// A whole number past `i64`, which may still be an entity.
    Large(u64),
    Interval {
        months: i64,
        nanos: i64,
    },
    /// A function that SQL writes with a sign or with keywords.
    Op(Func),
    /// A function that is called by name.
    Call {
        name: String,
        distinct: bool,
    },
    /// `FILTER`. Its arguments are a call and a condition.
    Filter,
    /// Stands for a tree that went past the bounds.
    TooLarge,
}

impl Node {
    fn size(&self) -> usize {
        match self {
            Self::Literal(value) => size_of_value(value),
            Self::Name(name) | Self::Call { name, .. } => size_of_text(name),
            Self::Qualified { owner, name } => size_of_text(owner) + size_of_text(name),
            _ => 1,
        }
    }
}

impl Expr {
    /// A node over its arguments. It has the place of the first of them that has one.
    pub(crate) fn new(node: Node, args: Vec<Self>) -> Self {
        let depth = 1 + args.iter().map(|arg| arg.depth).max().unwrap_or(0);
        let size = node.size() + args.iter().map(|arg| arg.size).sum::<usize>();
        let place = args.iter().find_map(|arg| arg.place);
        if depth > MAX_DEPTH || size > MAX_SIZE {
            return Self { depth, place, ..Self::leaf(Node::TooLarge) };
        }
        Self { node, args, place, alias: None, depth, size }
    }

    pub(crate) fn leaf(node: Node) -> Self {
        Self::new(node, Vec::new())
    }

    pub(super) fn op(func: Func, args: impl IntoIterator<Item = Self>) -> Self {
        Self::new(Node::Op(func), args.into_iter().collect())
    }

    pub(crate) fn call(name: &str, args: impl IntoIterator<Item = Self>) -> Self {
        let node = Node::Call { name: name.to_owned(), distinct: false };
        Self::new(node, args.into_iter().collect())
    }

    /// Sets its place, if that is known.
    pub(crate) fn at(mut self, place: Place) -> Self {
        self.place = place.or(self.place);
        self
    }

    pub(crate) fn node(&self) -> &Node {
        &self.node
    }

    pub(super) fn args(&self) -> &[Expr] {
        &self.args
    }

    pub(crate) fn place(&self) -> Place {
        self.place
    }

    /// The name that [`Expr::alias`] gave it.
    pub(crate) fn given_alias(&self) -> Option<&str> {
        self.alias.as_deref()
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn not_a_time(&self) -> Error {
        if let Node::Literal(Value::Text(text)) = &self.node
            && calendar::limit_passed_by(text).is_some()
        {
            let reason =
                format!("{self} is outside the years 1678 to 2261, and can only be compared");
            return Error::query(reason, self.place);
        }
        let forms = "'2024-01-15', '2024-01-15 14:30' or '2024-01-15T14:30:00+01:00'";
        Error::query(format!("{self} is not a time; write one like {forms}"), self.place)
    }

    /// Adds to a chain of `AND` or `OR`, which stays one node however long it gets.
    fn chain(mut self, func: Func, next: Self) -> Self {
        let depth = self.depth.max(next.depth + 1);
        let size = self.size + next.size;
        if self.node != Node::Op(func) || depth > MAX_DEPTH || size > MAX_SIZE {
            return Self::op(func, [self, next]);
        }
        self.args.push(next);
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
        let mut args = vec![self];
        args.extend(values.into_iter().map(|value| value.into_expr()));
        Self::op(Func::Equal, args)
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
        self.chain(Func::And, other.into())
    }

    /// `OR`
    pub fn or(self, other: impl Into<Expr>) -> Self {
        self.chain(Func::Or, other.into())
    }
}

impl From<&str> for Expr {
    fn from(column: &str) -> Self {
        Self::from(column.to_owned())
    }
}

impl From<String> for Expr {
    fn from(column: String) -> Self {
        Self::leaf(Node::Name(column))
    }
}

/// Implements one of Rust's arithmetic traits as the function of the same meaning.
macro_rules! arithmetic {
    ($trait:ident, $method:ident, $func:expr) => {
        impl<T: Operand> ops::$trait<T> for Expr {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                Self::op($func, [self, other.into_expr()])
            }
        }
    };
}

arithmetic!(Add, add, Func::Add);
arithmetic!(Sub, sub, Func::Subtract);
arithmetic!(Mul, mul, Func::Multiply);
arithmetic!(Div, div, Func::Divide);
arithmetic!(Rem, rem, Func::Remainder);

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

mod sealed {
    pub trait Operand {
        fn into_expr(self) -> super::Expr;
    }
}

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
        match i64::try_from(self) {
            Ok(whole) => whole.into_expr(),
            Err(_) => Expr::leaf(Node::Large(self)),
        }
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
