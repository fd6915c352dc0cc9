//! What a query adds to the binding of scalar expressions: columns, aliases, aggregates, and the
//! functions `prefixes` and `depth`.
//!
//! Every expression is bound over the rows that are read. An aggregate has no value there, so it is
//! recorded in the grouping and stands as a placeholder slot, from [`FIRST_AGGREGATE`] up.

use foldhash::HashMap;

use super::grouping::{Accumulator, Grouping};
use super::scope::Scope;
use crate::model::{Error, Result, Timestamp, Value};
use crate::operators::{AGGREGATE_FUNCTIONS, AggregateFunction, Operator, Statistic};
use crate::scalar::suggest::unknown;
use crate::scalar::{
    self, Binder, Bound, Call, Datum, Expr, Func, MAX_DEPTH, MAX_SIZE, Node, Place, Resolver, Term,
    TermSize, Type, too_large,
};

/// The placeholder slot of a grouping's first aggregate. No row has so many slots.
pub(super) const FIRST_AGGREGATE: usize = usize::MAX / 2;

const MAX_AGGREGATES: usize = 4096;

const PREFIXES_USAGE: &str = "prefixes(path, separator [, max_depth])";
const DEPTH_USAGE: &str = "depth(prefix)";

/// Where an expression stands, which decides what its names mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Clause {
    Select,
    Where,
    GroupBy,
    Having,
    OrderBy,
    /// The input or the filter of an aggregate, or an argument that must be a constant.
    Argument,
}

impl Clause {
    fn takes_aggregates(self) -> bool {
        matches!(self, Self::Select | Self::Having | Self::OrderBy)
    }
}

/// A bound item of `SELECT`.
struct Item {
    alias: Option<String>,
    bound: Bound,
}

/// How a column was first named, and where.
struct Mention {
    name: String,
    place: Place,
}

/// All that is learned about a query while its expressions are bound.
pub(super) struct QueryResolver<'a> {
    scope: Scope<'a>,
    /// A view has no such time.
    now: Option<Timestamp>,
    /// The items so far. Later expressions can use their aliases.
    items: Vec<Item>,
    grouping: Grouping,
    /// By slot, for the error about a column that is not grouped.
    mentions: HashMap<usize, Mention>,
    /// Where `prefixes()` was first called, for the errors about it.
    prefixes_place: Place,
    /// How many parts have been copied in place of aliases and positions.
    copied_parts: usize,
}

impl<'a> QueryResolver<'a> {
    pub(super) fn new(scope: Scope<'a>, now: Option<Timestamp>) -> Self {
        Self {
            scope,
            now,
            items: Vec::new(),
            grouping: Grouping::default(),
            mentions: HashMap::default(),
            prefixes_place: None,
            copied_parts: 0,
        }
    }

    pub(super) fn scope(&self) -> &Scope<'a> {
        &self.scope
    }

    pub(super) fn grouping(&self) -> &Grouping {
        &self.grouping
    }

    pub(super) fn set_keys(&mut self, keys: Vec<Term>) {
        self.grouping.keys = keys;
    }

    pub(super) fn prefixes_place(&self) -> Place {
        self.prefixes_place
    }

    pub(super) fn items(&self) -> impl Iterator<Item = &Bound> {
        self.items.iter().map(|item| &item.bound)
    }

    pub(super) fn into_scope(self) -> Scope<'a> {
        self.scope
    }

    /// Binds the next item of `SELECT`.
    pub(super) fn add_item(&mut self, expr: &Expr) -> Result<()> {
        let bound = Binder::new(self, Clause::Select).bind(expr)?;
        self.items.push(Item { alias: expr.given_alias().map(str::to_owned), bound });
        Ok(())
    }

    /// Binds a key of `GROUP BY` or `ORDER BY`, where a whole number is the position of an item.
    pub(super) fn bind_key(&mut self, expr: &Expr, clause: Clause) -> Result<Term> {
        let item = match expr.node() {
            Node::Literal(Value::Int(number)) => Some(self.item_numbered(*number, expr.place())?),
            Node::Literal(Value::Text(text)) => {
                let column = Expr::from(text.as_str());
                let reason = format!("{expr} is a text; a column is written {column}");
                return Err(Error::query(reason, expr.place()));
            }
            // To sort by, an alias wins over a column.
            Node::Name(name) if clause == Clause::OrderBy => self.item_aliased(name),
            _ => None,
        };
        let bound = match item {
            Some(item) => self.copy_item(item, expr.place(), 0)?,
            None => Binder::new(self, clause).bind(expr)?,
        };
        Ok(bound.term)
    }

    /// The error for a column that is used after the grouping, and is not a key.
    pub(super) fn not_grouped(&self, slot: usize) -> Error {
        let mention = self.mentions.get(&slot);
        debug_assert!(mention.is_some(), "every slot in a term was named");
        let name = mention.map_or("", |mention| &mention.name);
        let reason = format!(
            "the column {name:?} must be in GROUP BY, or inside an aggregate such as min()"
        );
        Error::query(reason, mention.and_then(|mention| mention.place))
    }

    /// The position of the item that a query calls by this number, counting from 1.
    fn item_numbered(&self, number: i64, place: Place) -> Result<usize> {
        let count = self.items.len();
        match usize::try_from(number) {
            Ok(number) if (1..=count).contains(&number) => Ok(number - 1),
            _ => {
                let reason = format!("there is no column {number}; the query has {count}");
                Err(Error::query(reason, place))
            }
        }
    }

    fn item_aliased(&self, name: &str) -> Option<usize> {
        self.items.iter().position(|item| {
            item.alias.as_ref().is_some_and(|alias| alias.eq_ignore_ascii_case(name))
        })
    }

    /// A copy of an item, to go `depth` levels down an expression. Items can use earlier items, so
    /// without a limit the copies could double at each step.
    fn copy_item(&mut self, position: usize, place: Place, depth: usize) -> Result<Bound> {
        let bound = &self.items[position].bound;
        let size = TermSize::of(&bound.term);
        self.copied_parts += size.parts;
        if depth + size.depth > MAX_DEPTH + 1 || self.copied_parts > MAX_SIZE {
            return Err(too_large(place));
        }
        Ok(bound.clone())
    }

    /// Whether a column is gone by the time that a clause is evaluated, because the query groups
    /// and the column is not a key.
    fn is_grouped_away(&self, column: &Bound, clause: Clause) -> bool {
        let Grouping { keys, aggregates, .. } = &self.grouping;
        let is_after_grouping = match clause {
            Clause::Having => true,
            Clause::OrderBy => !keys.is_empty() || !aggregates.is_empty(),
            _ => false,
        };
        is_after_grouping && !keys.contains(&column.term)
    }

    fn note_mention(&mut self, column: &Bound, name: &str, place: Place) {
        if let Term::Slot(slot) = column.term {
            self.mentions.entry(slot).or_insert_with(|| Mention { name: name.to_owned(), place });
        }
    }

    /// The separator of the `prefixes()` that made a key, in this query or in the view that it
    /// reads.
    fn separator_of(&self, key: &Term) -> Option<Term> {
        let definition = match (key, self.scope.view()) {
            (Term::Slot(column), Some(view)) => {
                let Term::Slot(group_slot) = view.outputs.get(*column)? else { return None };
                view.grouping.as_ref()?.keys.get(*group_slot)?
            }
            _ => key,
        };
        let Term::Call(Func::Prefixes, args) = definition else { return None };
        args.get(1).cloned()
    }
}

impl Resolver for QueryResolver<'_> {
    type Context = Clause;

    const CONSTANT_CONTEXT: Clause = Clause::Argument;

    /// A name is a column before it is an alias, unless the grouping has done away with the column.
    fn name(&mut self, name: &str, place: Place, clause: Clause, depth: usize) -> Result<Bound> {
        let aliased = self.item_aliased(name);
        if let Some(column) = self.scope.column(name, place)?
            && (aliased.is_none() || !self.is_grouped_away(&column, clause))
        {
            self.note_mention(&column, name, place);
            return Ok(column);
        }
        if let Some(item) = aliased
            && (clause.takes_aggregates() || !has_aggregate(&self.items[item].bound.term))
        {
            return self.copy_item(item, place, depth);
        }
        if let Some(field) = self.scope.unknown_field(name) {
            self.note_mention(&field, name, place);
            return Ok(field);
        }
        if aliased.is_some() {
            return Err(misplaced_aggregate(name, clause, place));
        }
        let aliases = self.items.iter().filter_map(|item| item.alias.as_deref());
        Err(Error::query(unknown("column", name, self.scope.names().chain(aliases)), place))
    }

    fn field(&mut self, name: String, place: Place) -> Result<Bound> {
        let Some(field) = self.scope.field(&name) else {
            return Err(Error::query("this table has no fields", place));
        };
        self.note_mention(&field, &name, place);
        Ok(field)
    }

    fn now(&self, place: Place) -> Result<Timestamp> {
        let reason = "a view cannot use now(); use it in the query that reads the view";
        self.now.ok_or_else(|| Error::query(reason, place))
    }

    fn call(binder: &mut Binder<'_, Self>, call: &Call<'_>) -> Result<Bound> {
        for function in AGGREGATE_FUNCTIONS {
            if call.matches(function.usage)? {
                return bind_aggregate(binder, call, function);
            }
        }
        if call.matches(PREFIXES_USAGE)? {
            return bind_prefixes(binder, call);
        }
        if call.matches(DEPTH_USAGE)? {
            return bind_depth(binder, call);
        }
        Err(call.unknown(function_names()))
    }
}

/// Every function that a query can call: the aggregates, those that make keys, and the rest.
fn function_names() -> Vec<&'static str> {
    let mut scalar_names = scalar::function_names();
    let period = scalar_names.next();
    let mut names: Vec<&str> =
        AGGREGATE_FUNCTIONS.iter().map(|function| Call::name_in(function.usage)).collect();
    names.extend(period);
    names.extend([PREFIXES_USAGE, DEPTH_USAGE].map(Call::name_in));
    names.extend(scalar_names);
    names
}

type QueryBinder<'r, 'a> = Binder<'r, QueryResolver<'a>>;

fn bind_aggregate(
    binder: &mut QueryBinder<'_, '_>,
    call: &Call<'_>,
    function: &AggregateFunction,
) -> Result<Bound> {
    if !binder.context().takes_aggregates() {
        return Err(misplaced_aggregate(call.name, binder.context(), call.place));
    }
    let mut operator = function.operator;
    if call.is_distinct {
        operator = operator.with_distinct().ok_or_else(|| call.misplaced_distinct())?;
    }

    let mut binder = binder.within(Clause::Argument);
    let input = match call.args[0].node() {
        // `count(*)` counts a value that is never null.
        Node::Star if operator == Operator::Count => Bound::constant(Value::Bool(true)),
        _ => binder.bind(&call.args[0])?,
    };
    let statistic = match call.args.get(1) {
        Some(fraction) => Statistic::Quantile(bind_fraction(&mut binder, fraction)?),
        None => function.statistic,
    };
    let mut accumulator = Accumulator { operator, input: input.term, filter: Vec::new() };
    for condition in &call.filters {
        binder.condition(condition)?.push_conjuncts(&mut accumulator.filter);
    }
    for term in accumulator.terms() {
        refuse_prefixes(term, call.place)?;
    }

    let grouping = &mut binder.resolver().grouping;
    if grouping.aggregates.len() == MAX_AGGREGATES {
        return Err(Error::query("the query has more than 4,096 aggregates", call.place));
    }
    let position = grouping.add_aggregate(accumulator, statistic);
    Ok(Bound::slot(FIRST_AGGREGATE + position, operator.result_type(input.holds)))
}

fn bind_fraction(binder: &mut QueryBinder<'_, '_>, expr: &Expr) -> Result<f64> {
    binder.constant(expr, "a fraction is a number from 0 to 1", |value| {
        Datum::of(&value).as_float().filter(|fraction| (0.0..=1.0).contains(fraction))
    })
}

fn bind_prefixes(binder: &mut QueryBinder<'_, '_>, call: &Call<'_>) -> Result<Bound> {
    call.refuse_modifiers()?;
    let resolver = binder.resolver();
    resolver.prefixes_place = resolver.prefixes_place.or(call.place);

    let path = binder.bind(&call.args[0])?.term;
    let separator = binder.constant_text(&call.args[1], "a separator")?;
    let max_depth = match call.args.get(2) {
        Some(expr) => {
            binder.constant(expr, "a depth is a whole number, 0 or more", |value| match value {
                Value::Int(depth @ 0..) => Some(depth),
                _ => None,
            })?
        }
        None => i64::MAX,
    };
    let args = vec![path, Term::Const(separator.into()), Term::Const(max_depth.into())];
    Ok(Bound { term: Term::Call(Func::Prefixes, args), holds: Type::Text })
}

fn bind_depth(binder: &mut QueryBinder<'_, '_>, call: &Call<'_>) -> Result<Bound> {
    call.refuse_modifiers()?;
    let expr = &call.args[0];
    let prefix = binder.bind(expr)?.term;
    let Some(separator) = binder.resolver().separator_of(&prefix) else {
        let reason = format!("depth takes a key made by prefixes(), and {expr} is not one");
        return Err(Error::query(reason, expr.place()));
    };
    Ok(Bound { term: Term::Call(Func::Depth, vec![prefix, separator]), holds: Type::Number })
}

pub(super) fn has_aggregate(term: &Term) -> bool {
    term.has_slot(|slot| slot >= FIRST_AGGREGATE)
}

pub(super) fn has_prefixes(term: &Term) -> bool {
    term.has(&|subterm| subterm.is_call(Func::Prefixes))
}

/// A row has many prefixes, so `prefixes()` has a value only as the key of a group.
pub(super) fn refuse_prefixes(term: &Term, place: Place) -> Result<()> {
    if has_prefixes(term) {
        return Err(Error::query("prefixes() must itself be a key in GROUP BY", place));
    }
    Ok(())
}

fn misplaced_aggregate(name: &str, clause: Clause, place: Place) -> Error {
    debug_assert!(!clause.takes_aggregates());
    let reason = match clause {
        Clause::Where => "cannot be in WHERE; put the condition in HAVING",
        Clause::GroupBy => "cannot be a key to group by",
        _ => "cannot be inside another",
    };
    Error::query(format!("{name} is an aggregate, which {reason}"), place)
}
