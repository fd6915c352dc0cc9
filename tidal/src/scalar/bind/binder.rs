//! The walk that binds an expression, from its leaves up.
//!
//! Each subterm is folded as soon as it is bound, so a term that reads no slot is always a
//! constant, and an error in one is reported before anything runs.

use super::bound::{Bound, Type};
use super::call::{Builtin, Call, function_names};
use super::coerce::{coerce, comparison};
use crate::model::{Error, Result, Timestamp, Value};
use crate::scalar::calendar::{self, Periods, Unit};
use crate::scalar::datum::Datum;
use crate::scalar::expr::{Expr, Node, Place, too_large};
use crate::scalar::functions::{Func, MAX_PATTERN_BYTES};
use crate::scalar::suggest::unknown;
use crate::scalar::term::Term;

/// What the names in an expression mean.
pub(crate) trait Resolver: Sized {
    /// Where an expression stands, such as a query's clause. The binder only passes it along. A
    /// resolver whose names mean the same everywhere uses `()`.
    type Context: Copy;

    /// The context of an argument that must be a constant, such as the unit of `period`.
    const CONSTANT_CONTEXT: Self::Context;

    /// Resolves a bare name, which is `depth` levels down its expression.
    fn name(
        &mut self,
        name: &str,
        place: Place,
        context: Self::Context,
        depth: usize,
    ) -> Result<Bound>;

    /// Resolves `field(name)`.
    fn field(&mut self, name: String, place: Place) -> Result<Bound>;

    /// Resolves `owner.name`.
    fn qualified(&mut self, owner: &str, name: &str, place: Place) -> Result<Bound> {
        let advice = "put a name that has a dot in double quotes";
        let reason = format!("the qualified name {owner}.{name} is not supported; {advice}");
        Err(Error::query(reason, place))
    }

    /// The value of `now()`.
    fn now(&self, place: Place) -> Result<Timestamp>;

    /// Binds a call of anything but a scalar function. This is where a resolver adds its own.
    fn call(_binder: &mut Binder<'_, Self>, call: &Call<'_>) -> Result<Bound> {
        Err(call.unknown(function_names()))
    }
}

/// Binds expressions in one context, at one depth.
pub(crate) struct Binder<'r, R: Resolver> {
    resolver: &'r mut R,
    context: R::Context,
    depth: usize,
}

impl<'r, R: Resolver> Binder<'r, R> {
    pub(crate) fn new(resolver: &'r mut R, context: R::Context) -> Self {
        Self { resolver, context, depth: 0 }
    }

    pub(crate) fn resolver(&mut self) -> &mut R {
        self.resolver
    }

    pub(crate) fn context(&self) -> R::Context {
        self.context
    }

    /// A binder for arguments that stand in another context.
    pub(crate) fn within(&mut self, context: R::Context) -> Binder<'_, R> {
        Binder { resolver: self.resolver, context, depth: self.depth }
    }

    pub(crate) fn bind(&mut self, expr: &Expr) -> Result<Bound> {
        let mut deeper = self.within(self.context);
        deeper.depth += 1;
        let bound = deeper.bind_node(expr)?;
        fold_constants(bound, expr)
    }

    /// Binds what must be a condition.
    pub(crate) fn condition(&mut self, expr: &Expr) -> Result<Term> {
        let bound = self.bind(expr)?;
        if matches!(bound.holds, Type::Text | Type::Time) {
            return Err(Error::query(format!("{expr} is not a condition"), expr.place()));
        }
        Ok(bound.term)
    }

    /// Binds an argument that must be a constant which `accept` takes. `rule` says so in the error.
    pub(crate) fn constant<T>(
        &mut self,
        expr: &Expr,
        rule: &str,
        accept: impl FnOnce(Value) -> Option<T>,
    ) -> Result<T> {
        let accepted = match self.within(R::CONSTANT_CONTEXT).bind(expr)?.term {
            Term::Const(value) => accept(value),
            _ => None,
        };
        accepted.ok_or_else(|| Error::query(format!("{rule}, and {expr} is not"), expr.place()))
    }

    /// Binds an argument that must be a constant text. `what` names it in the error.
    pub(crate) fn constant_text(&mut self, expr: &Expr, what: &str) -> Result<String> {
        let rule = format!("{what} is a text that is not empty");
        self.constant(expr, &rule, |value| match value {
            Value::Text(text) if !text.is_empty() => Some(text),
            _ => None,
        })
    }

    fn bind_node(&mut self, expr: &Expr) -> Result<Bound> {
        let place = expr.place();
        match expr.node() {
            Node::Name(name) => self.resolver.name(name, place, self.context, self.depth),
            Node::Qualified { owner, name } => self.resolver.qualified(owner, name, place),
            Node::Literal(value) => Ok(Bound::constant(value.clone())),
            Node::Large(number) => Ok(Bound::constant(Value::Float(*number as f64))),
            Node::Op(func) => self.operation(*func, expr.args()),
            Node::Call { .. } | Node::Filter => self.call(&Call::of(expr)?),
            Node::Star => Err(Error::query("* stands only alone in SELECT, or in count(*)", place)),
            Node::Interval { .. } => {
                let reason = "an interval can only be added to a time, or taken from one";
                Err(Error::query(reason, place))
            }
            Node::TooLarge => Err(too_large(place)),
        }
    }

    fn bind_each(&mut self, exprs: &[Expr]) -> Result<Vec<Bound>> {
        exprs.iter().map(|expr| self.bind(expr)).collect()
    }

    /// Binds what must be a time, which a text can spell.
    fn time(&mut self, expr: &Expr) -> Result<Term> {
        let bound = self.bind(expr)?;
        coerce(bound, expr, Type::Time)
    }

    fn operation(&mut self, func: Func, operands: &[Expr]) -> Result<Bound> {
        if let Some(Shift { time, months, nanos }) = Shift::of(func, operands) {
            let args =
                vec![self.time(time)?, Term::Const(months.into()), Term::Const(nanos.into())];
            return Ok(Bound { term: Term::Call(Func::Shift, args), holds: Type::Time });
        }
        let args = self.bind_each(operands)?;
        match func {
            Func::Equal | Func::Less | Func::LessOrEqual | Func::Greater | Func::GreaterOrEqual => {
                Ok(Bound { term: comparison(func, args, operands)?, holds: Type::Any })
            }
            Func::Add
            | Func::Subtract
            | Func::Multiply
            | Func::Divide
            | Func::Remainder
            | Func::Negate => Ok(apply(func, args, Type::Number)),
            Func::Like => {
                check_like(&args, operands)?;
                Ok(apply(func, args, Type::Any))
            }
            _ => Ok(apply(func, args, Type::Any)),
        }
    }

    fn call(&mut self, call: &Call<'_>) -> Result<Bound> {
        let Some(builtin) = call.builtin()? else { return R::call(self, call) };
        call.refuse_modifiers()?;
        match builtin {
            Builtin::Plain(func, holds) => Ok(apply(func, self.bind_each(call.args)?, holds)),
            Builtin::Period => self.period(call.args),
            Builtin::ListContains => {
                let mut args = self.bind_each(call.args)?;
                // As a float it would be rounded, and match the ids next to it.
                if let Node::Large(number) = call.args[1].node() {
                    args[1] = Bound::constant(number.to_string().into());
                }
                Ok(apply(Func::ListContains, args, Type::Any))
            }
            Builtin::Now => Ok(Bound::constant(self.resolver.now(call.place)?.into())),
            Builtin::Field => {
                let name = self.constant_text(&call.args[0], "a field's name")?;
                self.resolver.field(name, call.place)
            }
        }
    }

    fn period(&mut self, args: &[Expr]) -> Result<Bound> {
        let time = self.time(&args[0])?;
        let mut periods = Periods::in_utc(self.unit(&args[1])?);
        if let Some(zone) = args.get(2) {
            let name = self.constant_text(zone, "a time zone")?;
            periods.zone = calendar::zone(&name).ok_or_else(|| {
                let known = calendar::zone_names();
                let reason = unknown("time zone", &name, known.iter().map(String::as_str));
                Error::query(reason, zone.place())
            })?;
        }
        Ok(Bound { term: Term::Period(time.into(), periods), holds: Type::Text })
    }

    fn unit(&mut self, expr: &Expr) -> Result<Unit> {
        let name = self.constant_text(expr, "a period's unit")?;
        Unit::named(&name).ok_or_else(|| {
            Error::query(unknown("unit", &name, Unit::ALL.map(Unit::name)), expr.place())
        })
    }
}

/// A time plus or minus an interval.
struct Shift<'a> {
    time: &'a Expr,
    months: i64,
    nanos: i64,
}

impl<'a> Shift<'a> {
    fn of(func: Func, operands: &'a [Expr]) -> Option<Self> {
        let [left, right] = operands else { return None };
        match (func, left.node(), right.node()) {
            (Func::Add, _, &Node::Interval { months, nanos }) => {
                Some(Self { time: left, months, nanos })
            }
            (Func::Add, &Node::Interval { months, nanos }, _) => {
                Some(Self { time: right, months, nanos })
            }
            (Func::Subtract, _, &Node::Interval { months, nanos }) => Some(Self {
                time: left,
                months: months.saturating_neg(),
                nanos: nanos.saturating_neg(),
            }),
            _ => None,
        }
    }
}

fn apply(func: Func, args: Vec<Bound>, holds: Type) -> Bound {
    let args = args.into_iter().map(|arg| arg.term).collect();
    Bound { term: Term::Call(func, args), holds }
}

/// Refuses a constant pattern or escape that would be wrong for every text.
fn check_like(args: &[Bound], operands: &[Expr]) -> Result<()> {
    const PATTERN: usize = 1;
    const ESCAPE: usize = 2;
    let constant_text = |position: usize| match &args.get(position)?.term {
        Term::Const(Value::Text(text)) => Some(text),
        _ => None,
    };
    if constant_text(PATTERN).is_some_and(|pattern| pattern.len() > MAX_PATTERN_BYTES) {
        let reason = "the pattern is past the limit of 1 KiB";
        return Err(Error::query(reason, operands[PATTERN].place()));
    }
    if constant_text(ESCAPE).is_some_and(|escape| escape.chars().count() != 1) {
        return Err(Error::query("ESCAPE takes one character", operands[ESCAPE].place()));
    }
    Ok(())
}

/// Evaluates a call whose arguments are all constants.
fn fold_constants(bound: Bound, expr: &Expr) -> Result<Bound> {
    let children = bound.term.children();
    let is_foldable = !children.is_empty()
        && children.iter().all(Term::is_const)
        && !bound.term.is_call(Func::Prefixes);
    if !is_foldable {
        return Ok(bound);
    }
    let no_slots: &[Value] = &[];
    match bound.term.eval(no_slots) {
        Datum::Wrong => {
            let reason = format!("{expr} has a value of the wrong type, or out of range");
            Err(Error::query(reason, expr.place()))
        }
        datum => Ok(Bound::constant(datum.into_value())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two named slots, and nothing else.
    struct Sale;

    impl Resolver for Sale {
        type Context = ();
        const CONSTANT_CONTEXT: () = ();

        fn name(&mut self, name: &str, place: Place, (): (), _depth: usize) -> Result<Bound> {
            match name {
                "item" => Ok(Bound::slot(0, Type::Text)),
                "price" => Ok(Bound::slot(1, Type::Number)),
                _ => Err(Error::query(unknown("name", name, ["item", "price"]), place)),
            }
        }

        fn field(&mut self, name: String, place: Place) -> Result<Bound> {
            self.name(&name, place, (), 0)
        }

        fn now(&self, _place: Place) -> Result<Timestamp> {
            Ok(Timestamp::from_nanos(0))
        }
    }

    fn bind(sql: &str) -> Result<Term> {
        Ok(Binder::new(&mut Sale, ()).bind(&sql.parse()?)?.term)
    }

    #[test]
    fn an_expression_is_parsed_bound_and_evaluated_with_only_a_resolver() {
        let sale = [Value::from("42"), Value::from(2.5)];
        let eval = |sql| bind(sql).unwrap().eval(&sale[..]).into_value();
        assert_eq!(eval("CASE WHEN item = 42 THEN price * 2 END"), Value::Float(5.0));
        assert_eq!(eval("period(now() - INTERVAL '1 day', 'month')"), Value::from("1969-12"));
    }

    #[test]
    fn two_spellings_of_a_comparison_bind_to_one_term() {
        assert_eq!(bind("1 + 1 < price").unwrap(), bind("price > '2'").unwrap());
        assert_eq!(bind("item IN (7, '7')").unwrap(), bind("'7' = item").unwrap());
    }

    #[test]
    fn a_resolver_that_adds_no_functions_has_no_aggregates() {
        let message = bind("count(price)").unwrap_err().to_string();
        assert!(message.contains("unknown function \"count\""), "{message}");
    }
}
