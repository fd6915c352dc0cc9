//! Translating sqlparser's expressions to [`Expr`], by recursive descent.
//!
//! Shorthand is spelled out on the way: `BETWEEN` becomes two comparisons, `ILIKE` becomes `LIKE`
//! over `lower`, and `CASE x WHEN` becomes a list of equalities.

use std::str::FromStr;

use sqlparser::ast::{
    self, BinaryOperator, DataType, Expr as Sql, FunctionArg, FunctionArgExpr, FunctionArguments,
    Spanned, UnaryOperator,
};

use super::interval;
use super::text::{SqlText, expect_end};
use super::tokens::{place_of, unsupported};
use crate::model::{Error, Result, Value};
use crate::scalar::build::lit;
use crate::scalar::calendar;
use crate::scalar::expr::{Expr, MAX_SIZE, Node, Place};
use crate::scalar::functions::Func;

/// An error quotes this many characters of an expression that is not supported.
const MAX_QUOTED: usize = 80;

/// Reads one expression of SQL, such as `brand = 'apple' AND price < 500`.
impl FromStr for Expr {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        SqlText::parse(text, &[], |text, mut parser| {
            let sql = parser.parse_expr().map_err(|error| text.syntax_error(error))?;
            expect_end(&parser, "expression").map_err(|error| text.syntax_error(error))?;
            text.expr(&sql)
        })
    }
}

impl SqlText<'_> {
    /// Translates an expression. A chain such as `a + b + …` hangs to the left and can be very
    /// long, so it is walked with a loop.
    pub(crate) fn expr(&self, sql: &Sql) -> Result<Expr> {
        let mut chain = Vec::new();
        let mut leftmost = sql;
        while let Some(left) = left_operand(leftmost) {
            chain.push(leftmost);
            leftmost = left;
        }
        let mut expr = self.primary(leftmost)?;
        for link in chain.into_iter().rev() {
            expr = self.extend_chain(expr, link)?;
        }
        Ok(expr)
    }

    pub(crate) fn exprs(&self, list: &[Sql]) -> Result<Vec<Expr>> {
        list.iter().map(|sql| self.expr(sql)).collect()
    }

    pub(crate) fn optional_expr(&self, sql: Option<&Sql>) -> Result<Option<Expr>> {
        sql.map(|sql| self.expr(sql)).transpose()
    }

    /// Translates `link`, whose [`left_operand`] has already become `left`.
    fn extend_chain(&self, left: Expr, link: &Sql) -> Result<Expr> {
        match link {
            Sql::BinaryOp { op, right, .. } => binary(left, op, self.expr(right)?),
            Sql::IsNull(_) => Ok(left.is_null()),
            Sql::IsNotNull(_) => Ok(!left.is_null()),
            Sql::In { target: ast::InTarget::List(list), negated, .. } => {
                Ok(negate_if(*negated, left.is_in(self.exprs(list)?)))
            }
            Sql::In { .. } => Err(unsupported("IN with a subquery", left.place())),
            Sql::Between { negated, low, high, .. } => {
                Ok(negate_if(*negated, left.between(self.expr(low)?, self.expr(high)?)))
            }
            Sql::Like { negated, any: false, pattern, escape_char, .. }
            | Sql::ILike { negated, any: false, pattern, escape_char, .. } => {
                let escape = self.optional_expr(escape_char.as_deref())?;
                let mut args = vec![left, self.expr(pattern)?];
                args.extend(escape);
                if matches!(link, Sql::ILike { .. }) {
                    args = args.into_iter().map(|text| Expr::call("lower", [text])).collect();
                }
                Ok(negate_if(*negated, Expr::op(Func::Like, args)))
            }
            _ => Err(unsupported("LIKE ANY", left.place())),
        }
    }

    /// Translates an expression that has no [`left_operand`].
    fn primary(&self, sql: &Sql) -> Result<Expr> {
        match sql {
            Sql::Identifier(name) => {
                Ok(Expr::from(name.value.clone()).at(place_of(name.span.start)))
            }
            Sql::CompoundIdentifier(parts) if parts.len() > 1 => {
                // A flattened field's own name can have dots, as in `item.size.width`.
                let rest = Vec::from_iter(parts[1..].iter().map(|part| part.value.as_str()));
                let node = Node::Qualified { owner: parts[0].value.clone(), name: rest.join(".") };
                Ok(Expr::leaf(node).at(place_of(parts[0].span.start)))
            }
            Sql::Value(value) => self.literal(value, ""),
            Sql::Nested(inner) | Sql::UnaryOp { op: UnaryOperator::Plus, expr: inner } => {
                self.expr(inner)
            }
            Sql::UnaryOp { op: UnaryOperator::Not, expr } => Ok(!self.expr(expr)?),
            Sql::UnaryOp { op: UnaryOperator::Minus, expr } => match &**expr {
                // The least whole number can be parsed only together with its sign.
                Sql::Value(value) if matches!(value.value, ast::Value::Number(..)) => {
                    self.literal(value, "-")
                }
                other => Ok(-self.expr(other)?),
            },
            Sql::Case { operand, conditions, else_result, .. } => {
                self.case(operand.as_deref(), conditions, else_result.as_deref())
            }
            Sql::TypedString(typed) if is_time_type(&typed.data_type) => self.time_literal(typed),
            Sql::Interval(sql) => {
                self.refuse_if(sql.last_field.is_some(), "an INTERVAL from one unit to another")?;
                interval::parse(&self.expr(&sql.value)?, sql.leading_field.as_ref())
            }
            Sql::Function(function) => self.function(function),
            Sql::Floor { expr, field } if rounds_to_whole(field) => {
                Ok(Expr::call("floor", [self.expr(expr)?]))
            }
            Sql::Ceil { expr, field } if rounds_to_whole(field) => {
                Ok(Expr::call("ceil", [self.expr(expr)?]))
            }
            _ => Err(self.unsupported_expr(sql)),
        }
    }

    fn unsupported_expr(&self, sql: &Sql) -> Error {
        match sql {
            Sql::Subquery(_) | Sql::Exists { .. } => {
                unsupported("a subquery", self.place_of_expr(sql))
            }
            Sql::Cast { .. } => {
                let place = self.place_of_clause("CAST").or_else(|| self.place_of_expr(sql));
                unsupported("CAST", place)
            }
            Sql::Extract { .. } => {
                let reason = "EXTRACT is not supported; period(time, 'month') labels a time";
                Error::query(reason, self.place_of_clause("EXTRACT"))
            }
            _ => {
                let quoted: String = sql.to_string().chars().take(MAX_QUOTED).collect();
                unsupported(quoted, self.place_of_expr(sql))
            }
        }
    }

    fn case(
        &self,
        subject: Option<&Sql>,
        branches: &[ast::CaseWhen],
        otherwise: Option<&Sql>,
    ) -> Result<Expr> {
        let subject = self.optional_expr(subject)?;
        let mut args = Vec::new();
        for branch in branches {
            let mut condition = self.expr(&branch.condition)?;
            if let Some(subject) = &subject {
                // Each branch copies the subject, so the limit is checked before the copies are
                // made.
                if subject.size() * args.len() > MAX_SIZE {
                    return Ok(Expr::leaf(Node::TooLarge).at(subject.place()));
                }
                condition = subject.clone().eq(condition);
            }
            args.push(condition);
            args.push(self.expr(&branch.result)?);
        }
        args.extend(self.optional_expr(otherwise)?);
        Ok(Expr::op(Func::Case, args))
    }

    /// A constant or a parameter. `sign` goes before the digits of a number.
    fn literal(&self, value: &ast::ValueWithSpan, sign: &str) -> Result<Expr> {
        let place = place_of(value.span.start);
        let expr = match &value.value {
            ast::Value::Number(digits, _) => number(&format!("{sign}{digits}")),
            ast::Value::SingleQuotedString(text) | ast::Value::UnicodeStringLiteral(text) => {
                Some(lit(text.as_str()))
            }
            ast::Value::Boolean(truth) => Some(lit(*truth)),
            ast::Value::Null => Some(lit(Value::Null)),
            ast::Value::Placeholder(mark) => self.param(mark).cloned(),
            _ => None,
        };
        match expr {
            Some(expr) => Ok(expr.at(place)),
            None => Err(unsupported(format_args!("the constant {value}"), place)),
        }
    }

    /// `TIMESTAMP '…'`, or `DATE '…'`, which drops any time of day.
    fn time_literal(&self, typed: &ast::TypedString) -> Result<Expr> {
        let literal = self.literal(&typed.value, "")?;
        let Node::Literal(Value::Text(text)) = literal.node() else {
            return Err(literal.not_a_time());
        };
        // No timestamp holds such a time, but a comparison takes its text.
        if calendar::limit_passed_by(text).is_some() {
            return Ok(literal);
        }
        let mut time = calendar::parse(text).ok_or_else(|| literal.not_a_time())?;
        if typed.data_type == DataType::Date {
            time = time.day().start();
        }
        Ok(lit(time).at(literal.place()))
    }

    fn function(&self, function: &ast::Function) -> Result<Expr> {
        self.refuse_if(function.over.is_some(), "a window function, with OVER,")?;
        self.refuse_if(!function.within_group.is_empty(), "WITHIN GROUP")?;
        self.refuse_if(function.null_treatment.is_some(), "IGNORE or RESPECT NULLS")?;

        let name = function.name.to_string().to_lowercase();
        let place = place_of(function.name.span().start);
        let call = match (&function.parameters, &function.args) {
            // sqlparser takes a few bare words, such as `user`, for calls.
            (_, FunctionArguments::None) if !name.starts_with("current_") => {
                return Ok(Expr::from(function.name.to_string()).at(place));
            }
            (FunctionArguments::None, FunctionArguments::None) => Expr::call(&name, []),
            (FunctionArguments::None, FunctionArguments::List(list)) if list.clauses.is_empty() => {
                let distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
                let args = list.args.iter().map(|arg| self.argument(arg, place));
                Expr::new(Node::Call { name, distinct }, args.collect::<Result<_>>()?)
            }
            _ => {
                return Err(unsupported(format!("a clause in the arguments of {name}"), place));
            }
        };
        let call = call.at(place);
        match &function.filter {
            Some(condition) => Ok(call.filter(self.expr(condition)?)),
            None => Ok(call),
        }
    }

    fn argument(&self, arg: &FunctionArg, call_place: Place) -> Result<Expr> {
        match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(sql)) => self.expr(sql),
            FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => {
                Ok(Expr::leaf(Node::Star).at(call_place))
            }
            other => Err(unsupported(format_args!("the argument {other}"), call_place)),
        }
    }
}

/// The operand that is written first, for an operation whose sign comes after it.
fn left_operand(sql: &Sql) -> Option<&Sql> {
    match sql {
        Sql::BinaryOp { left, .. }
        | Sql::IsNull(left)
        | Sql::IsNotNull(left)
        | Sql::In { expr: left, .. }
        | Sql::Between { expr: left, .. }
        | Sql::Like { expr: left, .. }
        | Sql::ILike { expr: left, .. } => Some(left),
        _ => None,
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
        _ => return Err(unsupported(format_args!("the operator {op}"), left.place())),
    })
}

fn negate_if(is_negated: bool, condition: Expr) -> Expr {
    if is_negated { !condition } else { condition }
}

/// A number as the first of `i64`, `u64` and `f64` that takes it.
fn number(text: &str) -> Option<Expr> {
    if let Ok(whole) = text.parse::<i64>() {
        return Some(lit(whole));
    }
    if let Ok(large) = text.parse::<u64>() {
        return Some(lit(large));
    }
    text.parse::<f64>().ok().map(lit)
}

fn is_time_type(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Timestamp(..) | DataType::Date | DataType::Datetime(_))
}

/// Whether a `FLOOR` or a `CEIL` has neither a scale nor a unit of time.
fn rounds_to_whole(kind: &ast::CeilFloorKind) -> bool {
    *kind == ast::CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime)
}
