//! From a `SELECT` to its plan, in two passes.
//!
//! The first binds each clause over the rows that are read. If the query groups, the second *lifts*
//! what follows the grouping to a group's slots: a subterm that equals a key becomes that key, an
//! aggregate's placeholder becomes its slot, and any column that is left over is an error.

use std::sync::Arc;

use super::grouping::intern;
use super::logical::{Plan, SortKey};
use super::resolver::{
    Clause, FIRST_AGGREGATE, QueryResolver, has_aggregate, has_prefixes, refuse_prefixes,
};
use super::scope::Scope;
use crate::model::{Error, Result, Timestamp};
use crate::query::rows::Column;
use crate::query::syntax::Select;
use crate::scalar::key::Direction;
use crate::scalar::{Binder, Expr, Func, Node, Place, Term};

/// The limit on items, on keys and on sort keys. Finding the equal ones among them takes time in
/// the square of their number.
const MAX_COLUMNS: usize = 4096;

/// Binds a query over the table or the view of `scope`. `now` is `None` for a view's own query.
pub(crate) fn bind(select: &Select, mut scope: Scope<'_>, now: Option<Timestamp>) -> Result<Plan> {
    if select.takes_any_field {
        scope.open();
    }
    let items = expand_stars(select, &scope)?;
    let mut resolver = QueryResolver::new(scope, now);
    for item in &items {
        resolver.add_item(item)?;
    }

    let mut filter = bind_conjuncts(&mut resolver, select.filter.as_ref(), Clause::Where)?;
    // A row has no single prefix, so a condition on that waits until the groups are made.
    let mut having: Vec<Term> = filter.extract_if(.., |term| has_prefixes(term)).collect();
    let keys = bind_group_keys(&mut resolver, select)?;
    resolver.set_keys(keys);
    having.extend(bind_conjuncts(&mut resolver, select.having.as_ref(), Clause::Having)?);
    let mut order = bind_sort_keys(&mut resolver, select)?;

    let columns = describe_columns(&resolver, &items);
    let mut outputs: Vec<Term> = resolver.items().map(|item| item.term.clone()).collect();

    let grouping = resolver.grouping();
    let is_grouped =
        !grouping.keys.is_empty() || !grouping.aggregates.is_empty() || select.having.is_some();
    let sort_terms = order.iter_mut().map(|key| &mut key.term);
    for term in outputs.iter_mut().chain(&mut having).chain(sort_terms) {
        if is_grouped {
            *term = lift(&resolver, term)?;
        }
        refuse_prefixes(term, resolver.prefixes_place())?;
    }

    Ok(Plan {
        base_table: resolver.scope().base_table(),
        filter,
        grouping: is_grouped.then(|| Arc::new(grouping.clone())),
        having,
        outputs,
        columns,
        order,
        limit: select.limit,
        offset: select.offset,
        fields: resolver.into_scope().into_used_fields(),
    })
}

fn expand_stars(select: &Select, scope: &Scope<'_>) -> Result<Vec<Expr>> {
    let mut items = Vec::new();
    for item in &select.items {
        if matches!(item.node(), Node::Star) {
            items.extend(scope.starred().map(|name| Expr::from(name).at(item.place())));
        } else {
            items.push(item.clone());
        }
        if items.len().max(select.keys.len()).max(select.order.len()) > MAX_COLUMNS {
            return Err(Error::query("the query has more than 4,096 columns", item.place()));
        }
    }
    Ok(items)
}

/// Binds `WHERE` or `HAVING` as a list of conditions that must all hold.
fn bind_conjuncts(
    resolver: &mut QueryResolver<'_>,
    condition: Option<&Expr>,
    clause: Clause,
) -> Result<Vec<Term>> {
    let mut conjuncts = Vec::new();
    if let Some(condition) = condition {
        Binder::new(resolver, clause).condition(condition)?.push_conjuncts(&mut conjuncts);
    }
    Ok(conjuncts)
}

fn bind_group_keys(resolver: &mut QueryResolver<'_>, select: &Select) -> Result<Vec<Term>> {
    let mut keys = implied_keys(resolver, select)?;
    for expr in &select.keys {
        let key = resolver.bind_key(expr, Clause::GroupBy)?;
        if has_aggregate(&key) {
            return Err(Error::query("an aggregate cannot be a key to group by", expr.place()));
        }
        intern(&mut keys, key);
    }
    drop_keys_that_follow_from_prefixes(&mut keys);
    check_prefixes(&keys, resolver.prefixes_place())?;
    Ok(keys)
}

/// The keys of `SELECT DISTINCT` or `GROUP BY ALL`: the items that have no aggregate.
fn implied_keys(resolver: &QueryResolver<'_>, select: &Select) -> Result<Vec<Term>> {
    let mut keys = Vec::new();
    if !select.is_distinct && !select.groups_by_all {
        return Ok(keys);
    }
    let has_aggregates = !resolver.grouping().aggregates.is_empty();
    if select.is_distinct && has_aggregates {
        let reason = "DISTINCT beside an aggregate is not supported; use GROUP BY";
        return Err(Error::query(reason, select.items[0].place()));
    }
    for item in resolver.items() {
        // As a key, a constant would cost an aggregate of no rows the one group that it always has.
        let is_label = has_aggregates && item.term.is_const();
        if !is_label && !has_aggregate(&item.term) {
            intern(&mut keys, item.term.clone());
        }
    }
    Ok(keys)
}

/// A key such as `depth(prefix)` is computed from the prefix alone, so it adds nothing beside it.
fn drop_keys_that_follow_from_prefixes(keys: &mut Vec<Term>) {
    let Some(prefixes) = keys.iter().find(|key| key.is_call(Func::Prefixes)).cloned() else {
        return;
    };
    let over_prefix = |term: &Term| (*term == prefixes).then_some(Term::Slot(0));
    let follows = |key: &Term| has_prefixes(key) && key.rewrite(&over_prefix).is_ok();
    keys.retain(|key| *key == prefixes || !follows(key));
}

/// At most one key may be `prefixes()`, and none may have it inside.
fn check_prefixes(keys: &[Term], place: Place) -> Result<()> {
    if keys.iter().filter(|key| key.is_call(Func::Prefixes)).count() > 1 {
        return Err(Error::query("a query can group by only one prefixes()", place));
    }
    for child in keys.iter().flat_map(Term::children) {
        refuse_prefixes(child, place)?;
    }
    Ok(())
}

fn bind_sort_keys(resolver: &mut QueryResolver<'_>, select: &Select) -> Result<Vec<SortKey>> {
    let mut keys = Vec::new();
    for order in &select.order {
        let term = resolver.bind_key(&order.expr, Clause::OrderBy)?;
        let direction = Direction { descending: order.descending, nulls_first: order.nulls_first };
        keys.push(SortKey { term, direction });
    }
    Ok(keys)
}

fn describe_columns(resolver: &QueryResolver<'_>, items: &[Expr]) -> Arc<[Column]> {
    let mut columns = Vec::new();
    for (expr, bound) in items.iter().zip(resolver.items()) {
        let name = match (expr.given_alias(), expr.node()) {
            (Some(alias), _) => alias.to_owned(),
            // A column keeps its name without the quotes that SQL may need.
            (None, Node::Name(name)) => name.clone(),
            (None, _) => expr.to_string(),
        };
        columns.push(Column::new(name, bound.holds, standard_error(resolver, &bound.term)));
    }
    columns.into()
}

/// The standard error of an item that is just an estimate, of this query or of the view it reads.
fn standard_error(resolver: &QueryResolver<'_>, item: &Term) -> Option<f64> {
    let Term::Slot(slot) = *item else { return None };
    if slot < FIRST_AGGREGATE {
        return resolver.scope().view()?.columns.get(slot)?.standard_error();
    }
    let grouping = resolver.grouping();
    let aggregate = grouping.aggregates[slot - FIRST_AGGREGATE];
    grouping.accumulators[aggregate.accumulator].operator.standard_error()
}

/// Turns a term over rows into one over a group's slots.
fn lift(resolver: &QueryResolver<'_>, term: &Term) -> Result<Term> {
    let keys = &resolver.grouping().keys;
    let over_group = |subterm: &Term| match *subterm {
        Term::Slot(slot) if slot >= FIRST_AGGREGATE => {
            Some(Term::Slot(keys.len() + (slot - FIRST_AGGREGATE)))
        }
        Term::Const(_) => None,
        _ => keys.iter().position(|key| key == subterm).map(Term::Slot),
    };
    let left_over = match term.rewrite(&over_group) {
        Ok(lifted) => return Ok(lifted),
        Err(slot) => slot,
    };
    // If `prefixes()` was left out of the keys, that is the cause, and not the path inside it.
    if resolver.grouping().prefixes().is_none() {
        refuse_prefixes(term, resolver.prefixes_place())?;
    }
    Err(resolver.not_grouped(left_over))
}
