//! Printing a query as SQL, which names its columns and describes its view.

use std::fmt::{self, Display, Formatter};

use super::{Expr, Node, Order, Select};
use crate::model::Value;
use crate::scalar::Func;

/// The words that cannot be a bare name.
const RESERVED: &str = "all and any as between by case current_catalog current_date current_time \
    current_timestamp current_user distinct else end exists false from group having in interval is \
    like limit not null or order select some struct trim true with";

struct Word<'a>(&'a str);

impl Display for Word<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let is_bare = self.0.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
            && self.0.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
            && !RESERVED.split(' ').any(|word| word.eq_ignore_ascii_case(self.0));
        if is_bare { f.write_str(self.0) } else { write!(f, "\"{}\"", self.0.replace('"', "\"\"")) }
    }
}

fn list<T>(
    f: &mut Formatter<'_>,
    items: &[T],
    between: &str,
    item: impl Fn(&T, &mut Formatter<'_>) -> fmt::Result,
) -> fmt::Result {
    items.iter().enumerate().try_for_each(|(at, each)| {
        f.write_str(if at > 0 { between } else { "" })?;
        item(each, f)
    })
}

/// An operator's sign, and how tightly it binds.
fn sign(func: Func) -> Option<(&'static str, u8)> {
    Some(match func {
        Func::Or => (" OR ", 1),
        Func::And => (" AND ", 2),
        Func::Not => ("NOT ", 3),
        Func::IsNull => (" IS NULL", 4),
        Func::Equal => (" = ", 4),
        Func::Less => (" < ", 4),
        Func::LessOrEqual => (" <= ", 4),
        Func::Greater => (" > ", 4),
        Func::GreaterOrEqual => (" >= ", 4),
        Func::Like => (" LIKE ", 4),
        Func::Add => (" + ", 5),
        Func::Subtract => (" - ", 5),
        Func::Multiply => (" * ", 6),
        Func::Divide => (" / ", 6),
        Func::Remainder => (" % ", 6),
        Func::Negate => ("-", 7),
        _ => return None,
    })
}

impl Expr {
    /// Prints it as a part of something that binds this tightly.
    fn within(&self, outer: u8, f: &mut Formatter<'_>) -> fmt::Result {
        match self.node {
            Node::Op(func) if sign(func).is_some_and(|(_, own)| own <= outer) => {
                write!(f, "({self})")
            }
            _ => self.fmt(f),
        }
    }

    fn operation(&self, func: Func, f: &mut Formatter<'_>) -> fmt::Result {
        let Some((sign, binds)) = sign(func) else { return self.case(f) };
        match (func, &self.args[..]) {
            (Func::Not, [only]) => f.write_str(sign).and_then(|()| only.within(binds, f)),
            (Func::Negate, [only]) if matches!(only.node, Node::Literal(_)) => {
                write!(f, "-({only})")
            }
            (Func::Negate, [only]) => f.write_str(sign).and_then(|()| only.within(binds, f)),
            (Func::IsNull, [only]) => only.within(binds, f).and_then(|()| f.write_str(sign)),
            // SQL has no empty list.
            (Func::Equal, [only]) => {
                f.write_str("(")?;
                only.within(binds, f)?;
                f.write_str(" IS NULL AND NULL)")
            }
            (Func::Equal, [first, rest @ ..]) if rest.len() != 1 => {
                first.within(binds, f)?;
                f.write_str(" IN (")?;
                list(f, rest, ", ", Self::fmt)?;
                f.write_str(")")
            }
            (Func::Like, [_, _, escape]) => {
                list(f, &self.args[..2], sign, |arg, f| arg.within(binds, f))?;
                write!(f, " ESCAPE {escape}")
            }
            (_, [first, rest @ ..]) => {
                // Arithmetic groups to the left.
                first.within(binds - u8::from(binds > 4), f)?;
                rest.iter()
                    .try_for_each(|arg| f.write_str(sign).and_then(|()| arg.within(binds, f)))
            }
            (_, []) => Ok(()),
        }
    }

    fn case(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("CASE")?;
        for branch in self.args.chunks(2) {
            match branch {
                [condition, result] => write!(f, " WHEN {condition} THEN {result}")?,
                otherwise => otherwise.iter().try_for_each(|result| write!(f, " ELSE {result}"))?,
            }
        }
        f.write_str(" END")
    }
}

/// Prints SQL, without the alias.
impl Display for Expr {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.node {
            Node::Name(name) => Word(name).fmt(f),
            Node::Star => f.write_str("*"),
            Node::Literal(Value::Null) => f.write_str("NULL"),
            Node::Literal(Value::Bool(truth)) => truth.fmt(f),
            Node::Literal(Value::Int(number)) => number.fmt(f),
            Node::Literal(Value::Float(number)) if number.is_finite() => write!(f, "{number:?}"),
            Node::Literal(Value::Float(number)) if number.is_nan() => f.write_str("(0 / 0)"),
            Node::Literal(Value::Float(number)) => write!(f, "({} / 0)", number.signum()),
            Node::Literal(Value::Text(text)) => write!(f, "'{}'", text.replace('\'', "''")),
            Node::Literal(Value::Time(time)) => write!(f, "TIMESTAMP '{time}'"),
            Node::Large(number) => number.fmt(f),
            Node::Interval { months, nanos } => {
                let units = [("days", 86_400_000_000_000), ("seconds", 1_000_000_000)];
                let fits = units.into_iter().find(|(_, length)| nanos % length == 0);
                let (unit, length) = fits.unwrap_or(("nanoseconds", 1));
                let months = if *months == 0 { String::new() } else { format!("{months} months ") };
                write!(f, "INTERVAL '{months}{} {unit}'", nanos / length)
            }
            Node::Op(func) => self.operation(*func, f),
            Node::Call { name, distinct } => {
                write!(f, "{name}({}", if *distinct { "DISTINCT " } else { "" })?;
                list(f, &self.args, ", ", Self::fmt)?;
                f.write_str(")")
            }
            Node::Filter => {
                list(f, &self.args, " FILTER (WHERE ", Self::fmt)?;
                f.write_str(")")
            }
            Node::TooLarge => f.write_str("…"),
        }
    }
}

impl Display for Order {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let direction = if self.descending { " DESC" } else { "" };
        write!(f, "{}{direction}{}", self.expr, if self.nulls_first { " NULLS FIRST" } else { "" })
    }
}

impl Display for Select {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(if self.is_distinct { "SELECT DISTINCT " } else { "SELECT " })?;
        list(f, &self.items, ", ", |item, f| match &item.alias {
            Some(alias) => write!(f, "{item} AS {}", Word(alias)),
            None => item.fmt(f),
        })?;
        write!(f, " FROM {}", Word(&self.from.text))?;
        self.filter.iter().try_for_each(|filter| write!(f, " WHERE {filter}"))?;
        f.write_str(if self.groups_by_all { " GROUP BY ALL" } else { "" })?;
        f.write_str(if self.keys.is_empty() { "" } else { " GROUP BY " })?;
        list(f, &self.keys, ", ", Expr::fmt)?;
        self.having.iter().try_for_each(|having| write!(f, " HAVING {having}"))?;
        f.write_str(if self.order.is_empty() { "" } else { " ORDER BY " })?;
        list(f, &self.order, ", ", Order::fmt)?;
        self.limit.iter().try_for_each(|limit| write!(f, " LIMIT {limit}"))?;
        if self.offset > 0 { write!(f, " OFFSET {}", self.offset) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use crate::expr::{Expr, col, lit};

    #[test]
    fn a_condition_on_a_field_named_like_any_keyword_parses_back() {
        let fails = |keyword: &&&str| {
            let name = || col(keyword.to_lowercase());
            let conditions = [
                name(),
                !name(),
                name().eq(1).or(lit(1).eq(name())),
                (name() + 1) * 2 - name(),
                name().like(name()).and(name().is_null()),
                name().is_in([name(), name()]),
            ];
            conditions.iter().map(Expr::to_string).any(|text| {
                text.parse::<Expr>().map(|parsed| parsed.to_string()).ok() != Some(text)
            })
        };
        assert_eq!(
            Vec::from_iter(sqlparser::keywords::ALL_KEYWORDS.iter().filter(fails)),
            [&""; 0]
        );
    }
}
