//! Printing an expression as SQL, with brackets only where precedence needs them.
//!
//! What is printed parses back to the same meaning. It names the columns of results and describes
//! stored views, so it must not change.

use std::fmt::{self, Display, Formatter};

use super::expr::{Expr, Node};
use super::functions::Func;
use crate::model::Value;

/// The words that cannot be a bare name.
const RESERVED: &str = "all and any as between by case current_catalog current_date current_time \
    current_timestamp current_user distinct else end exists false from group having in interval is \
    like limit not null or order select some struct trim true with";

/// A name, which prints in double quotes if SQL would otherwise misread it.
pub(crate) struct Identifier<'a>(pub(crate) &'a str);

impl Display for Identifier<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(name) = self;
        let is_bare = name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
            && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
            && !RESERVED.split(' ').any(|word| word.eq_ignore_ascii_case(name));
        if is_bare { f.write_str(name) } else { write!(f, "\"{}\"", name.replace('"', "\"\"")) }
    }
}

/// Writes items with `separator` between them.
pub(crate) fn write_list(
    f: &mut Formatter<'_>,
    items: impl IntoIterator<Item: Display>,
    separator: &str,
) -> fmt::Result {
    for (position, item) in items.into_iter().enumerate() {
        if position > 0 {
            f.write_str(separator)?;
        }
        item.fmt(f)?;
    }
    Ok(())
}

/// How tightly a sign binds, loosest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Negation,
}

impl Precedence {
    /// The tightest precedence that needs brackets on the left of a sign with this one. Arithmetic
    /// groups to the left, so `a - b - c` needs none.
    fn of_left_operand(self) -> Self {
        match self {
            Self::Sum => Self::Comparison,
            Self::Product => Self::Sum,
            other => other,
        }
    }
}

/// How a function is written when SQL has a sign for it.
struct Sign {
    text: &'static str,
    precedence: Precedence,
}

impl Sign {
    fn of(func: Func) -> Option<Self> {
        let sign = |text, precedence| Some(Self { text, precedence });
        match func {
            Func::Or => sign(" OR ", Precedence::Or),
            Func::And => sign(" AND ", Precedence::And),
            Func::Not => sign("NOT ", Precedence::Not),
            Func::IsNull => sign(" IS NULL", Precedence::Comparison),
            Func::Equal => sign(" = ", Precedence::Comparison),
            Func::Less => sign(" < ", Precedence::Comparison),
            Func::LessOrEqual => sign(" <= ", Precedence::Comparison),
            Func::Greater => sign(" > ", Precedence::Comparison),
            Func::GreaterOrEqual => sign(" >= ", Precedence::Comparison),
            Func::Like => sign(" LIKE ", Precedence::Comparison),
            Func::Add => sign(" + ", Precedence::Sum),
            Func::Subtract => sign(" - ", Precedence::Sum),
            Func::Multiply => sign(" * ", Precedence::Product),
            Func::Divide => sign(" / ", Precedence::Product),
            Func::Remainder => sign(" % ", Precedence::Product),
            Func::Negate => sign("-", Precedence::Negation),
            _ => None,
        }
    }
}

/// Prints SQL, without the alias.
impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self.node() {
            Node::Name(name) => Identifier(name).fmt(f),
            Node::Qualified { owner, name } => {
                write!(f, "{}.{}", Identifier(owner), Identifier(name))
            }
            Node::Star => f.write_str("*"),
            Node::Literal(value) => write_literal(f, value),
            Node::Large(number) => number.fmt(f),
            Node::Interval { months, nanos } => write_interval(f, *months, *nanos),
            Node::Op(func) => write_operation(f, *func, self.args()),
            Node::Call { name, distinct } => {
                write!(f, "{name}(")?;
                if *distinct {
                    f.write_str("DISTINCT ")?;
                }
                write_list(f, self.args(), ", ")?;
                f.write_str(")")
            }
            Node::Filter => {
                write_list(f, self.args(), " FILTER (WHERE ")?;
                f.write_str(")")
            }
            Node::TooLarge => f.write_str("…"),
        }
    }
}

fn write_literal(f: &mut Formatter<'_>, value: &Value) -> fmt::Result {
    match value {
        Value::Null => f.write_str("NULL"),
        Value::Bool(truth) => truth.fmt(f),
        Value::Int(whole) => whole.fmt(f),
        Value::Float(float) if float.is_finite() => write!(f, "{float:?}"),
        // SQL has no literals for these, but division gives them.
        Value::Float(float) if float.is_nan() => f.write_str("(0 / 0)"),
        Value::Float(infinity) => write!(f, "({} / 0)", infinity.signum()),
        Value::Text(text) => write!(f, "'{}'", text.replace('\'', "''")),
        Value::Time(time) => write!(f, "TIMESTAMP '{time}'"),
    }
}

fn write_interval(f: &mut Formatter<'_>, months: i64, nanos: i64) -> fmt::Result {
    const SECOND: i64 = 1_000_000_000;
    const DAY: i64 = 86_400 * SECOND;
    f.write_str("INTERVAL '")?;
    if months != 0 {
        write!(f, "{months} months ")?;
    }
    if nanos % DAY == 0 {
        write!(f, "{} days'", nanos / DAY)
    } else if nanos % SECOND == 0 {
        write!(f, "{} seconds'", nanos / SECOND)
    } else {
        write!(f, "{nanos} nanoseconds'")
    }
}

fn write_operation(f: &mut Formatter<'_>, func: Func, args: &[Expr]) -> fmt::Result {
    let Some(Sign { text: sign, precedence }) = Sign::of(func) else {
        debug_assert_eq!(func, Func::Case, "every other function is a call by name");
        return write_case(f, args);
    };
    let Some((first, rest)) = args.split_first() else {
        debug_assert!(false, "{func:?} has no operand");
        return Ok(());
    };
    match (func, rest) {
        // Without brackets the sign would be read as a part of the literal.
        (Func::Negate, []) if matches!(first.node(), Node::Literal(_)) => write!(f, "-({first})"),
        (Func::Not | Func::Negate, []) => {
            f.write_str(sign)?;
            write_operand(f, first, precedence)
        }
        (Func::IsNull, []) => {
            write_operand(f, first, precedence)?;
            f.write_str(sign)
        }
        // SQL has no empty list. This too is null for a null, and otherwise false.
        (Func::Equal, []) => {
            f.write_str("(")?;
            write_operand(f, first, precedence)?;
            f.write_str(" IS NULL AND NULL)")
        }
        (Func::Equal, [_, _, ..]) => {
            write_operand(f, first, precedence)?;
            f.write_str(" IN (")?;
            write_list(f, rest, ", ")?;
            f.write_str(")")
        }
        (Func::Like, [pattern, escape]) => {
            write_operand(f, first, precedence)?;
            f.write_str(sign)?;
            write_operand(f, pattern, precedence)?;
            write!(f, " ESCAPE {escape}")
        }
        _ => {
            write_operand(f, first, precedence.of_left_operand())?;
            for operand in rest {
                f.write_str(sign)?;
                write_operand(f, operand, precedence)?;
            }
            Ok(())
        }
    }
}

/// Writes an operand, in brackets unless it binds more tightly than `outer`.
fn write_operand(f: &mut Formatter<'_>, operand: &Expr, outer: Precedence) -> fmt::Result {
    let needs_brackets = match operand.node() {
        Node::Op(func) => Sign::of(*func).is_some_and(|sign| sign.precedence <= outer),
        _ => false,
    };
    if needs_brackets { write!(f, "({operand})") } else { operand.fmt(f) }
}

fn write_case(f: &mut Formatter<'_>, args: &[Expr]) -> fmt::Result {
    let (branches, otherwise) = args.as_chunks();
    f.write_str("CASE")?;
    for [condition, result] in branches {
        write!(f, " WHEN {condition} THEN {result}")?;
    }
    if let [result] = otherwise {
        write!(f, " ELSE {result}")?;
    }
    f.write_str(" END")
}

#[cfg(test)]
mod tests {
    use crate::scalar::Expr;
    use crate::scalar::build::{col, lit};

    fn parses_back(expr: &Expr) -> bool {
        let text = expr.to_string();
        text.parse::<Expr>().is_ok_and(|parsed| parsed.to_string() == text)
    }

    #[test]
    fn a_condition_on_a_field_named_like_any_keyword_parses_back() {
        for keyword in sqlparser::keywords::ALL_KEYWORDS {
            let name = || col(keyword.to_lowercase());
            let conditions = [
                name(),
                !name(),
                name().eq(1).or(lit(1).eq(name())),
                (name() + 1) * 2 - name(),
                name().like(name()).and(name().is_null()),
                name().is_in([name(), name()]),
            ];
            for condition in conditions {
                assert!(parses_back(&condition), "{condition}");
            }
        }
    }
}
