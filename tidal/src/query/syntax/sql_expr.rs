//! sqlparser's expressions to Tidal's.

use sqlparser::ast::{
    self, BinaryOperator, DataType, Expr as Sql, FunctionArg, FunctionArgExpr, FunctionArguments,
    Spanned, UnaryOperator,
};

use super::build::lit;
use super::parse::Reading;
use super::tokens::{place_of, unsupported};
use super::{Expr, Node};
use crate::model::{Error, Result, Value};
use crate::scalar::suggest::unknown;
use crate::scalar::{Func, calendar};

const SECOND: i64 = 1_000_000_000;
/// The months and nanoseconds in each unit of an interval.
const UNITS: [(&str, i64, i64); 11] = [
    ("year", 12, 0),
    ("quarter", 3, 0),
    ("month", 1, 0),
    ("week", 0, 7 * 86_400 * SECOND),
    ("day", 0, 86_400 * SECOND),
    ("hour", 0, 3600 * SECOND),
    ("minute", 0, 60 * SECOND),
    ("second", 0, SECOND),
    ("millisecond", 0, 1_000_000),
    ("microsecond", 0, 1_000),
    ("nanosecond", 0, 1),
];

fn negated(expr: Expr, is_negated: bool) -> Expr {
    if is_negated { !expr } else { expr }
}

impl Reading<'_> {
    /// A chain of operators hangs to the left, and is walked with a loop since it can be very long.
    pub(super) fn expr(&self, mut sql: &Sql) -> Result<Expr> {
        let mut chain = Vec::new();
        while let Sql::BinaryOp { left: first, .. }
        | Sql::IsNull(first)
        | Sql::IsNotNull(first)
        | Sql::In { expr: first, .. }
        | Sql::Between { expr: first, .. }
        | Sql::Like { expr: first, .. }
        | Sql::ILike { expr: first, .. } = sql
        {
            chain.push(sql);
            sql = first;
        }
        chain.into_iter().try_rfold(self.operand(sql)?, |first, link| self.link(first, link))
    }

    fn all<'s>(&self, list: impl IntoIterator<Item = &'s Sql>) -> Result<Vec<Expr>> {
        list.into_iter().map(|sql| self.expr(sql)).collect()
    }

    /// An operator whose first operand has been read.
    fn link(&self, first: Expr, sql: &Sql) -> Result<Expr> {
        Ok(match sql {
            Sql::BinaryOp { op, right, .. } => binary(first, op, self.expr(right)?)?,
            Sql::IsNull(_) => first.is_null(),
            Sql::IsNotNull(_) => !first.is_null(),
            Sql::In { target: ast::InTarget::List(list), negated: not, .. } => {
                negated(first.is_in(self.all(list)?), *not)
            }
            Sql::Between { negated: not, low, high, .. } => {
                negated(first.between(self.expr(low)?, self.expr(high)?), *not)
            }
            Sql::Like { negated: not, any: false, pattern, escape_char, .. }
            | Sql::ILike { negated: not, any: false, pattern, escape_char, .. } => {
                let folds = matches!(sql, Sql::ILike { .. });
                let fold = |text| if folds { Expr::call("lower", [text]) } else { text };
                let escape =
                    escape_char.as_ref().map(|mark| self.expr(mark)).transpose()?.map(fold);
                let args = [fold(first), fold(self.expr(pattern)?)].into_iter().chain(escape);
                negated(Expr::op(Func::Like, args), *not)
            }
            Sql::In { .. } => return unsupported("IN with a subquery", first.place),
            _ => return unsupported("LIKE ANY", first.place),
        })
    }

    fn operand(&self, sql: &Sql) -> Result<Expr> {
        Ok(match sql {
            Sql::Identifier(name) => Expr::from(name.value.clone()).at(place_of(name.span.start)),
            Sql::Value(value) => self.value(value, "")?,
            Sql::Nested(inner) | Sql::UnaryOp { op: UnaryOperator::Plus, expr: inner } => {
                self.expr(inner)?
            }
            Sql::UnaryOp { op: UnaryOperator::Not, expr } => !self.expr(expr)?,
            Sql::UnaryOp { op: UnaryOperator::Minus, expr } => match &**expr {
                Sql::Value(value) if matches!(value.value, ast::Value::Number(..)) => {
                    self.value(value, "-")?
                }
                other => -self.expr(other)?,
            },
            Sql::Case { operand, conditions, else_result, .. } => {
                let (operand, mut args) = (self.all(operand.as_deref())?.pop(), Vec::new());
                for branch in conditions {
                    let condition = self.expr(&branch.condition)?;
                    args.push(match &operand {
                        Some(operand) if operand.size * args.len() > super::MAX_SIZE => {
                            return Ok(Expr::leaf(Node::TooLarge).at(operand.place));
                        }
                        Some(operand) => operand.clone().eq(condition),
                        None => condition,
                    });
                    args.push(self.expr(&branch.result)?);
                }
                Expr::op(Func::Case, args.into_iter().chain(self.all(else_result.as_deref())?))
            }
            Sql::TypedString(typed)
                if matches!(
                    typed.data_type,
                    DataType::Timestamp(..) | DataType::Date | DataType::Datetime(_)
                ) =>
            {
                let text = self.value(&typed.value, "")?;
                let time = match &text.node {
                    Node::Literal(Value::Text(text)) => calendar::parse(text),
                    _ => None,
                };
                let time = time.map(|time| {
                    if typed.data_type == DataType::Date { time.day().start() } else { time }
                });
                lit(time.ok_or_else(|| text.not_a_time())?).at(text.place)
            }
            Sql::Interval(interval) => self.interval(interval)?,
            Sql::Function(function) => self.function(function)?,
            Sql::Floor { expr, field } | Sql::Ceil { expr, field }
                if *field == ast::CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime) =>
            {
                let name = if matches!(sql, Sql::Floor { .. }) { "floor" } else { "ceil" };
                Expr::call(name, [self.expr(expr)?])
            }
            Sql::CompoundIdentifier(_) => {
                let advice = "put a name that has a dot in double quotes";
                let reason = format!("the qualified name {sql} is not supported; {advice}");
                return Err(Error::query(reason, self.place(sql)));
            }
            Sql::Subquery(_) | Sql::Exists { .. } => {
                return unsupported("a subquery", self.place(sql));
            }
            Sql::Cast { .. } => {
                return unsupported("CAST", self.find("CAST").or_else(|| self.place(sql)));
            }
            Sql::Extract { .. } => {
                let reason = "EXTRACT is not supported; period(time, 'month') labels a time";
                return Err(Error::query(reason, self.find("EXTRACT")));
            }
            _ => {
                return unsupported(
                    String::from_iter(sql.to_string().chars().take(80)),
                    self.place(sql),
                );
            }
        })
    }

    fn value(&self, value: &ast::ValueWithSpan, sign: &str) -> Result<Expr> {
        let place = place_of(value.span.start);
        let expr = match &value.value {
            ast::Value::Number(digits, _) => {
                let digits = format!("{sign}{digits}");
                let whole =
                    digits.parse::<i64>().map(lit).or_else(|_| digits.parse::<u64>().map(lit));
                whole.or_else(|_| digits.parse::<f64>().map(lit)).ok()
            }
            ast::Value::SingleQuotedString(text) => Some(lit(text.as_str())),
            ast::Value::Boolean(truth) => Some(lit(*truth)),
            ast::Value::Null => Some(lit(Value::Null)),
            ast::Value::Placeholder(mark) => {
                let number = mark.strip_prefix('$').and_then(|digits| digits.parse::<usize>().ok());
                number.and_then(|number| self.params.get(number.checked_sub(1)?)).cloned()
            }
            _ => None,
        };
        expr.map_or_else(
            || unsupported(format_args!("the constant {value}"), place),
            |e| Ok(e.at(place)),
        )
    }

    /// `INTERVAL '1 day 12 hours'` or `INTERVAL 7 DAY`.
    fn interval(&self, interval: &ast::Interval) -> Result<Expr> {
        self.refuse(&[(interval.last_field.is_some(), "an INTERVAL from one unit to another")])?;
        let amount = self.expr(&interval.value)?;
        let malformed = || {
            Error::query(
                "an interval is whole numbers and units, as in INTERVAL '7 days'",
                amount.place,
            )
        };
        let mut text = match &amount.node {
            Node::Literal(Value::Text(text)) => text.to_lowercase(),
            Node::Literal(Value::Int(number)) => number.to_string(),
            _ => return Err(malformed()),
        };
        text.extend(interval.leading_field.iter().map(|unit| format!(" {unit}").to_lowercase()));
        let (words, mut total) = (Vec::from_iter(text.split_whitespace()), (0_i64, 0_i64));
        for pair in words.chunks(2) {
            let &[number, unit] = pair else { return Err(malformed()) };
            let number: i64 = number.parse().map_err(|_| malformed())?;
            let found =
                UNITS.iter().find(|(name, ..)| *name == unit.strip_suffix('s').unwrap_or(unit));
            let &(_, months, nanos) = found.ok_or_else(|| {
                let plurals = UNITS.map(|(name, ..)| format!("{name}s"));
                Error::query(
                    unknown("unit", unit, plurals.iter().map(String::as_str)),
                    amount.place,
                )
            })?;
            let add = |total: i64, each: i64| total.checked_add(each.checked_mul(number)?);
            total = add(total.0, months)
                .zip(add(total.1, nanos))
                .ok_or_else(|| Error::query("the interval is too long", amount.place))?;
        }
        if words.is_empty() {
            return Err(malformed());
        }
        Ok(Expr::leaf(Node::Interval { months: total.0, nanos: total.1 }).at(amount.place))
    }

    fn function(&self, function: &ast::Function) -> Result<Expr> {
        let name = function.name.to_string().to_lowercase();
        let place = place_of(function.name.span().start);
        self.refuse(&[
            (function.over.is_some(), "a window function, with OVER,"),
            (!function.within_group.is_empty(), "WITHIN GROUP"),
            (function.null_treatment.is_some(), "IGNORE or RESPECT NULLS"),
        ])?;
        let (mut args, mut distinct) = (Vec::new(), false);
        match (&function.parameters, &function.args) {
            // sqlparser takes a few bare words, such as `user`, for calls.
            (_, FunctionArguments::None) if !name.starts_with("current_") => {
                return Ok(Expr::from(function.name.to_string()).at(place));
            }
            (FunctionArguments::None, FunctionArguments::None) => {}
            (FunctionArguments::None, FunctionArguments::List(list)) if list.clauses.is_empty() => {
                distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
                for arg in &list.args {
                    args.push(match arg {
                        FunctionArg::Unnamed(FunctionArgExpr::Expr(arg)) => self.expr(arg)?,
                        FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => {
                            Expr::leaf(Node::Star).at(place)
                        }
                        other => return unsupported(format_args!("the argument {other}"), place),
                    });
                }
            }
            _ => return unsupported(format_args!("a clause in the arguments of {name}"), place),
        }
        let call = Expr::new(Node::Call { name, distinct }, args).at(place);
        Ok(match &function.filter {
            Some(condition) => call.filter(self.expr(condition)?),
            None => call,
        })
    }
}

fn binary(left: Expr, op: &BinaryOperator, right: Expr) -> Result<Expr> {
    Ok(match op {
        BinaryOperator::And => left.and(right),
        BinaryOperator::Or => left.or(right),
        BinaryOperator::Eq => left.eq(right),
        BinaryOperator::NotEq => left.ne(right),
        BinaryOperator::Lt => left.lt(right),
        BinaryOperator::LtEq => left.le(right),
        BinaryOperator::Gt => left.gt(right),
        BinaryOperator::GtEq => left.ge(right),
        BinaryOperator::Plus => left + right,
        BinaryOperator::Minus => left - right,
        BinaryOperator::Multiply => left * right,
        BinaryOperator::Divide => left / right,
        BinaryOperator::Modulo => left % right,
        _ => return unsupported(format_args!("the operator {op}"), left.place),
    })
}

impl Expr {
    pub(crate) fn not_a_time(&self) -> Error {
        let forms =
            "write one like '2024-01-15', '2024-01-15 14:30' or '2024-01-15T14:30:00+01:00'";
        Error::query(format!("{self} is not a time; {forms}"), self.place)
    }
}
