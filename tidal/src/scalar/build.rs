//! The public functions that build scalar expressions. Users find them in `tidal::expr`.

use super::expr::{Expr, Operand};
use super::functions::Func;

/// A column. A name that no row has had is an error, which catches a slip of the finger.
pub fn col(name: impl Into<String>) -> Expr {
    Expr::from(name.into())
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

/// The label of a time's `hour`, `day`, `week`, `month`, `quarter` or `year` in UTC, such as
/// `2024-01-15-14`, `2024-W03` or `2024-Q1`.
pub fn period(time: impl Into<Expr>, unit: &str) -> Expr {
    Expr::call("period", [time.into(), lit(unit)])
}

/// Like [`period`], in a time zone such as `Europe/Paris`.
pub fn period_in(time: impl Into<Expr>, unit: &str, zone: &str) -> Expr {
    Expr::call("period", [time.into(), lit(unit), lit(zone)])
}

/// `CASE`: the result beside the first condition that holds.
pub fn case<R: Operand>(
    branches: impl IntoIterator<Item = (Expr, R)>,
    otherwise: impl Operand,
) -> Expr {
    let mut args = Vec::new();
    for (condition, result) in branches {
        args.push(condition);
        args.push(lit(result));
    }
    args.push(lit(otherwise));
    Expr::op(Func::Case, args)
}

/// Any other function that SQL has, such as `round`, `coalesce` or `lower`.
pub fn call(name: &str, args: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::call(name, args)
}
