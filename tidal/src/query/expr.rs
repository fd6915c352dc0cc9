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

use crate::scalar::Node;
pub use crate::scalar::build::{call, case, col, field, lit, now, period, period_in};
pub use crate::scalar::{Expr, Operand};

/// `count(*)`: the number of rows.
pub fn count_all() -> Expr {
    Expr::call("count", [Expr::leaf(Node::Star)])
}

/// The number of values that are not null.
pub fn count(value: impl Into<Expr>) -> Expr {
    Expr::call("count", [value.into()])
}

/// `count(DISTINCT x)`: the exact number of different values.
pub fn count_distinct(value: impl Into<Expr>) -> Expr {
    Expr::new(Node::Call { name: "count".to_owned(), distinct: true }, vec![value.into()])
}

/// The number of different values, by HyperLogLog. Read it as an [`Estimate`](crate::Estimate)
/// to have its standard error too.
pub fn approx_count_distinct(value: impl Into<Expr>) -> Expr {
    Expr::call("approx_count_distinct", [value.into()])
}

/// The sum. That of whole numbers is whole, and an error if it overflows.
pub fn sum(value: impl Into<Expr>) -> Expr {
    Expr::call("sum", [value.into()])
}

/// The mean.
pub fn avg(value: impl Into<Expr>) -> Expr {
    Expr::call("avg", [value.into()])
}

/// The least number, text or time.
pub fn min(value: impl Into<Expr>) -> Expr {
    Expr::call("min", [value.into()])
}

/// The greatest number, text or time.
pub fn max(value: impl Into<Expr>) -> Expr {
    Expr::call("max", [value.into()])
}

/// The variance of a sample.
pub fn variance(value: impl Into<Expr>) -> Expr {
    Expr::call("variance", [value.into()])
}

/// The standard deviation of a sample.
pub fn stddev(value: impl Into<Expr>) -> Expr {
    Expr::call("stddev", [value.into()])
}

/// The middle value, or the mean of the middle two.
pub fn median(value: impl Into<Expr>) -> Expr {
    Expr::call("median", [value.into()])
}

/// The quantile at `fraction`, from 0 to 1, interpolated between the two nearest values.
pub fn quantile_cont(value: impl Into<Expr>, fraction: f64) -> Expr {
    Expr::call("quantile_cont", [value.into(), lit(fraction)])
}

/// The quantile at `fraction`, from 0 to 1, by t-digest.
pub fn approx_quantile(value: impl Into<Expr>, fraction: f64) -> Expr {
    Expr::call("approx_quantile", [value.into(), lit(fraction)])
}

/// A key that counts a row in each ancestor of its path: `a/b/c.txt` in the empty prefix, `a/`
/// and `a/b/`. Those with more separators than `max_depth` are left out.
pub fn prefixes(path: impl Into<Expr>, separator: &str, max_depth: Option<u32>) -> Expr {
    let mut args = vec![path.into(), lit(separator)];
    args.extend(max_depth.map(lit));
    Expr::call("prefixes", args)
}

/// The number of separators in a key made by [`prefixes`].
pub fn depth(value: impl Into<Expr>) -> Expr {
    Expr::call("depth", [value.into()])
}
