//! The functions that a query can call, by name.

use super::bind::refuse_prefixes;
use super::resolver::{Binder, Bound, Clause, READINGS, misplaced_aggregate};
use super::{Measure, Source};
use crate::model::{Error, Result, Value};
use crate::operators::{Function, Operator};
use crate::query::syntax::{Expr, Node};
use crate::scalar::calendar::{self, Periods, Unit};
use crate::scalar::suggest::unknown;
use crate::scalar::{Datum, Func, Term, Type};

const MAX_AGGREGATES: usize = 4096;

#[derive(Clone, Copy)]
enum Meaning {
    Aggregate(Operator, Function),
    Plain(Func, Type),
    Period,
    Now,
    Field,
}

use Meaning::{Aggregate, Plain};

/// Each as it is written, with any arguments in square brackets optional.
const FUNCTIONS: [(&str, Meaning); 28] = [
    ("count(x)", Aggregate(Operator::Count, Function::Count)),
    ("sum(x)", Aggregate(Operator::Sum, Function::Sum)),
    ("avg(x)", Aggregate(Operator::Sum, Function::Avg)),
    ("mean(x)", Aggregate(Operator::Sum, Function::Avg)),
    ("min(x)", Aggregate(Operator::Extremes, Function::Min)),
    ("max(x)", Aggregate(Operator::Extremes, Function::Max)),
    ("variance(x)", Aggregate(Operator::Spread, Function::Variance)),
    ("var_samp(x)", Aggregate(Operator::Spread, Function::Variance)),
    ("stddev(x)", Aggregate(Operator::Spread, Function::Stddev)),
    ("stddev_samp(x)", Aggregate(Operator::Spread, Function::Stddev)),
    ("median(x)", Aggregate(Operator::Quantiles, Function::Quantile(0.5))),
    ("quantile_cont(x, fraction)", Aggregate(Operator::Quantiles, Function::Quantile(0.5))),
    ("approx_count_distinct(x)", Aggregate(Operator::HyperLogLog, Function::Count)),
    ("approx_quantile(x, fraction)", Aggregate(Operator::TDigest, Function::Quantile(0.5))),
    ("period(time, unit [, zone])", Meaning::Period),
    ("prefixes(path, separator [, max_depth])", Plain(Func::Prefixes, Type::Text)),
    ("depth(prefix)", Plain(Func::Depth, Type::Number)),
    ("now()", Meaning::Now),
    ("current_timestamp()", Meaning::Now),
    ("field(name)", Meaning::Field),
    ("coalesce(x [, …])", Plain(Func::Coalesce, Type::Any)),
    ("round(x [, digits])", Plain(Func::Round, Type::Number)),
    ("floor(x)", Plain(Func::Floor, Type::Number)),
    ("ceil(x)", Plain(Func::Ceil, Type::Number)),
    ("abs(x)", Plain(Func::Abs, Type::Number)),
    ("lower(text)", Plain(Func::Lower, Type::Text)),
    ("upper(text)", Plain(Func::Upper, Type::Text)),
    ("length(text)", Plain(Func::Length, Type::Number)),
];

fn name_in(usage: &str) -> &str {
    usage.split('(').next().unwrap_or(usage)
}

/// Finds a function, and checks that it has as many arguments as its usage shows.
fn look_up(name: &str, call: &Expr) -> Result<Meaning> {
    let found = FUNCTIONS.iter().find(|(usage, _)| name_in(usage).eq_ignore_ascii_case(name));
    let &(usage, meaning) = found.ok_or_else(|| {
        let name = match name {
            "date_trunc" | "time_bucket" | "strftime" => {
                return Error::query(
                    format!("unknown function {name:?}; did you mean \"period\"?"),
                    call.place,
                );
            }
            other => other,
        };
        Error::query(
            unknown("function", name, FUNCTIONS.map(|(usage, _)| name_in(usage))),
            call.place,
        )
    })?;
    let most = if usage.ends_with("()") { 0 } else { 1 + usage.matches(',').count() };
    let count = call.args.len();
    if count < most - usage.matches('[').count() || (count > most && !usage.contains('…')) {
        return Err(Error::query(format!("{name} is written {usage}"), call.place));
    }
    Ok(meaning)
}

impl Binder<'_> {
    pub(super) fn call(&mut self, expr: &Expr, clause: Clause) -> Result<Bound> {
        let (mut call, mut conditions) = (expr, Vec::new());
        while let (Node::Filter, [inner, condition]) = (&call.node, &call.args[..]) {
            conditions.push(condition);
            call = inner;
        }
        let only_aggregates =
            |what| Error::query(format!("{what} goes only with an aggregate"), call.place);
        let Node::Call { name, distinct } = &call.node else {
            return Err(only_aggregates("FILTER"));
        };
        match look_up(name, call)? {
            Aggregate(..) if !matches!(clause, Clause::Select | Clause::Having | Clause::Order) => {
                Err(misplaced_aggregate(name, clause, call.place))
            }
            Aggregate(Operator::Count, function) if *distinct => {
                self.aggregate(Operator::Distinct, function, call, &conditions)
            }
            _ if *distinct => {
                Err(Error::query("DISTINCT is supported only in count()", call.place))
            }
            Aggregate(operator, function) => self.aggregate(operator, function, call, &conditions),
            _ if !conditions.is_empty() => Err(only_aggregates("FILTER")),
            Plain(Func::Prefixes, _) => self.prefixes(call, clause),
            Plain(Func::Depth, _) => self.depth_of(&call.args[0], clause),
            Plain(func, holds) => {
                let args = self.all(&call.args, clause)?.into_iter().map(|arg| arg.term);
                Ok(Bound { term: Term::Call(func, args.collect()), holds })
            }
            Meaning::Period => self.period(&call.args, clause),
            Meaning::Now => self.now.map(|now| Bound::constant(now.into())).ok_or_else(|| {
                Error::query(
                    "a view cannot use now(); use it in the query that reads the view",
                    call.place,
                )
            }),
            Meaning::Field => {
                let name = self.text(&call.args[0], "a field's name")?;
                let slot = self.scope.unseen(&name, true);
                let slot =
                    slot.ok_or_else(|| Error::query("this table has no fields", call.place))?;
                self.mentions.entry(slot).or_insert((name, call.place));
                Ok(Bound { term: Term::Slot(slot), holds: Type::Any })
            }
        }
    }

    /// An argument that must be a constant, of which `take` makes something.
    fn constant<T>(
        &mut self,
        expr: &Expr,
        must: &str,
        take: impl Fn(Datum<'_>) -> Option<T>,
    ) -> Result<T> {
        let term = self.bind(expr, Clause::Aggregate)?.term;
        let taken = if let Term::Const(value) = &term { take(Datum::of(value)) } else { None };
        taken.ok_or_else(|| Error::query(format!("{must}, and {expr} is not"), expr.place))
    }

    fn text(&mut self, expr: &Expr, what: &str) -> Result<String> {
        self.constant(expr, &format!("{what} is a text that is not empty"), |datum| match datum {
            Datum::Text(text) if !text.is_empty() => Some(text.into_owned()),
            _ => None,
        })
    }

    fn aggregate(
        &mut self,
        operator: Operator,
        mut function: Function,
        call: &Expr,
        conditions: &[&Expr],
    ) -> Result<Bound> {
        let input = match call.args[0].node {
            Node::Star if operator == Operator::Count => Bound::constant(Value::Bool(true)),
            _ => self.bind(&call.args[0], Clause::Aggregate)?,
        };
        if let Some(fraction) = call.args.get(1) {
            let take =
                |datum: Datum<'_>| datum.as_float().filter(|each| (0.0..=1.0).contains(each));
            function = Function::Quantile(self.constant(
                fraction,
                "a fraction is a number from 0 to 1",
                take,
            )?);
        }
        let mut measure = Measure { operator, input: input.term, filter: Vec::new() };
        for condition in conditions {
            self.condition(condition, Clause::Aggregate)?.split_into(&mut measure.filter);
        }
        measure.terms().try_for_each(|term| refuse_prefixes(term, call.place))?;
        if self.grouping.readings.len() == MAX_AGGREGATES {
            return Err(Error::query("the query has more than 4,096 aggregates", call.place));
        }
        let term = Term::Slot(READINGS + self.grouping.reading(measure, function));
        Ok(Bound {
            term,
            holds: if operator == Operator::Extremes { input.holds } else { Type::Number },
        })
    }

    fn period(&mut self, args: &[Expr], clause: Clause) -> Result<Bound> {
        let time = self.time(&args[0], clause)?;
        let name = self.text(&args[1], "a period's unit")?;
        let unit = Unit::NAMES.iter().position(|unit| unit.eq_ignore_ascii_case(&name));
        let unit =
            unit.ok_or_else(|| Error::query(unknown("unit", &name, Unit::NAMES), args[1].place))?;
        let name =
            args.get(2).map_or(Ok("UTC".to_owned()), |zone| self.text(zone, "a time zone"))?;
        let zone = calendar::zone(&name).ok_or_else(|| {
            let reason =
                unknown("time zone", &name, calendar::zone_names().iter().map(String::as_str));
            Error::query(reason, args.last().and_then(|zone| zone.place))
        })?;
        let periods = Periods { unit: Unit::ALL[unit], zone };
        Ok(Bound { term: Term::Period(time.into(), periods), holds: Type::Text })
    }

    fn prefixes(&mut self, call: &Expr, clause: Clause) -> Result<Bound> {
        self.prefixes_at = self.prefixes_at.or(call.place);
        let path = self.bind(&call.args[0], clause)?.term;
        let separator = self.text(&call.args[1], "a separator")?;
        let depth = call.args.get(2).map_or(Ok(i64::MAX), |depth| {
            let take = |datum: Datum<'_>| {
                if let Datum::Int(depth @ 0..) = datum { Some(depth) } else { None }
            };
            self.constant(depth, "a depth is a whole number, 0 or more", take)
        })?;
        let args = vec![path, Term::Const(separator.into()), Term::Const(depth.into())];
        Ok(Bound { term: Term::Call(Func::Prefixes, args), holds: Type::Text })
    }

    /// The separator comes from the `prefixes()` that made the key, here or in the view being read.
    fn depth_of(&mut self, prefix: &Expr, clause: Clause) -> Result<Bound> {
        let term = self.bind(prefix, clause)?.term;
        let made_by = match (&term, self.source) {
            (&Term::Slot(column), Source::View(view)) => match view.plan.outputs.get(column) {
                Some(&Term::Slot(key)) => view.grouping.keys.get(key),
                _ => None,
            },
            _ => Some(&term),
        };
        let separator =
            made_by.filter(|key| key.is_call(Func::Prefixes)).and_then(|key| key.parts().get(1));
        let separator = separator.cloned().ok_or_else(|| {
            Error::query(
                format!("depth takes a key made by prefixes(), and {prefix} is not one"),
                prefix.place,
            )
        })?;
        Ok(Bound { term: Term::Call(Func::Depth, vec![term, separator]), holds: Type::Number })
    }
}
