//! The parts of a query made with [`Db::aggregate`](crate::Db::aggregate).
//!
//! Each function has the name and the meaning that it has in SQL. Aggregates skip nulls, and all
//! are exact but the two whose names start with `approx`.
//!
//! ```
//! use tidal::expr::{col, period, quantile_cont};
//!
//! let month = period("time", "month").alias("month");
//! let slow = quantile_cont(col("millis") / 1000, 0.99);
//! assert_eq!(slow.to_string(), "quantile_cont(millis / 1000, 0.99)");
//! ```

use super::Node;
pub use super::{Expr, Operand};
use crate::scalar::Func;

/// A column. A name that no row has had is an error, which catches a slip of the finger.
pub fn col(name: impl Into<String>) -> Expr {
    name.into().into()
}

/// A field of exactly this name, whether or not any row has had it yet.
pub fn field(name: &str) -> Expr {
    Expr::call("field", [lit(name)])
}

/// A constant.
pub fn lit(value: impl Operand) -> Expr {
    value.into_expr()
}

/// The time by the database's clock.
pub fn now() -> Expr {
    Expr::call("now", [])
}

/// `count(*)`: the number of rows.
pub fn count_all() -> Expr {
    Expr::call("count", [Expr::leaf(Node::Star)])
}

/// `count(DISTINCT x)`: the exact number of different values.
pub fn count_distinct(value: impl Into<Expr>) -> Expr {
    Expr::new(Node::Call { name: "count".to_owned(), distinct: true }, vec![value.into()])
}

macro_rules! of_one {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        pub fn $name(value: impl Into<Expr>) -> Expr {
            Expr::call(stringify!($name), [value.into()])
        }
    )*};
}

of_one! {
    /// The number of values that are not null.
    count,
    /// The sum. That of whole numbers is whole, and an error if it overflows.
    sum,
    /// The mean.
    avg,
    /// The least number, text or time.
    min,
    /// The greatest number, text or time.
    max,
    /// The variance of a sample.
    variance,
    /// The standard deviation of a sample.
    stddev,
    /// The middle value, or the mean of the middle two.
    median,
    /// The number of different values, by HyperLogLog. Read it as an [`Estimate`](crate::Estimate)
    /// to have its standard error too.
    approx_count_distinct,
    /// The number of separators in a key made by [`prefixes`].
    depth,
}

/// The quantile at `fraction`, from 0 to 1, interpolated between the two nearest values.
pub fn quantile_cont(value: impl Into<Expr>, fraction: f64) -> Expr {
    Expr::call("quantile_cont", [value.into(), lit(fraction)])
}

/// The quantile at `fraction`, from 0 to 1, by t-digest.
pub fn approx_quantile(value: impl Into<Expr>, fraction: f64) -> Expr {
    Expr::call("approx_quantile", [value.into(), lit(fraction)])
}

/// The label of a time's `hour`, `day`, `week`, `month`, `quarter` or `year` in UTC, such as
/// `2024-01-15-14`, `2024-W03` or `2024-Q1`.
pub fn period(time: impl Into<Expr>, unit: &str) -> Expr {
    Expr::call("period", [time.into(), lit(unit)])
}

/// Like [`period`], in a time zone such as `Europe/Paris`.
pub fn period_in(time: impl Into<Expr>, unit: &str, zone: &str) -> Expr {
    Expr::call("period", [time.into(), lit(unit), lit(zone)])
}

/// A key that counts a row in each ancestor of its path: `a/b/c.txt` in the empty prefix, `a/`
/// and `a/b/`. Those with more separators than `max_depth` are left out.
pub fn prefixes(path: impl Into<Expr>, separator: &str, max_depth: Option<u32>) -> Expr {
    Expr::call("prefixes", [path.into(), lit(separator)].into_iter().chain(max_depth.map(lit)))
}

/// `CASE`: the result beside the first condition that holds.
pub fn case<R: Operand>(
    branches: impl IntoIterator<Item = (Expr, R)>,
    otherwise: impl Operand,
) -> Expr {
    let branches = branches.into_iter().flat_map(|(condition, result)| [condition, lit(result)]);
    Expr::op(Func::Case, branches.chain([lit(otherwise)]))
}

/// Any other function that SQL has, such as `round`, `coalesce` or `lower`.
pub fn call(name: &str, args: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::call(name, args)
}
