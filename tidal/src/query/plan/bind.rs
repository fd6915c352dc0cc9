//! From a query as it was put to its plan, clause by clause.
//!
//! Every expression is first bound over the table's rows, with each aggregate standing as a slot
//! from [`READINGS`] up. If the query groups, what follows the grouping is then lifted: parts that
//! equal a key become that key, and any column left over is an error.

use super::resolver::{Binder, Bound, Clause, READINGS};
use super::scope::Scope;
use super::{Catalog, Grouping, Plan, Sort, Source, position_in};
use crate::model::{Error, Result, Value};
use crate::operators::{Operator, STANDARD_ERROR};
use crate::query::rows::Column;
use crate::query::syntax::{Expr, Node, Place, Select};
use crate::scalar::{Func, Term};

/// Of a result, and of keys. Finding equal terms takes time in the square of their number.
const MAX_COLUMNS: usize = 4096;

pub(crate) fn bind(select: &Select, catalog: &Catalog<'_>) -> Result<Plan> {
    let source = catalog.source(&select.from)?;
    let mut scope = Scope::of(&source, catalog);
    scope.is_open |= select.takes_any_field;
    let mut binder = Binder::new(scope, &source, catalog.now);
    let items = expand_stars(select, &binder.scope)?;
    for item in &items {
        let bound = binder.bind(item, Clause::Select)?;
        binder.items.push((item.alias.clone(), bound));
    }

    let (mut filter, mut having) = (Vec::new(), Vec::new());
    if let Some(condition) = &select.filter {
        binder.condition(condition, Clause::Where)?.split_into(&mut filter);
        // A row has no one prefix, so a condition on that waits until the groups are made.
        having.extend(filter.extract_if(.., |term| has_prefixes(term)));
    }
    let keys = bind_keys(select, &mut binder)?;
    binder.grouping.keys = keys;
    if let Some(condition) = &select.having {
        binder.condition(condition, Clause::Having)?.split_into(&mut having);
    }
    let mut order = Vec::new();
    for each in &select.order {
        let term = binder.item_or_bind(&each.expr, Clause::Order)?;
        order.push(Sort { term, descending: each.descending, nulls_first: each.nulls_first });
    }

    let columns = items.iter().zip(&binder.items).map(|(item, (_, bound))| {
        let name = match (&item.alias, &item.node) {
            (Some(name), _) | (None, Node::Name(name)) => name.clone(),
            _ => item.to_string(),
        };
        Column::new(name, bound.holds, standard_error(bound, &binder.grouping, &source))
    });
    let columns = columns.collect();
    let mut outputs = Vec::from_iter(binder.items.iter().map(|(_, bound)| bound.term.clone()));

    let is_grouped = !binder.grouping.keys.is_empty()
        || !binder.grouping.readings.is_empty()
        || select.having.is_some();
    let sorts = order.iter_mut().map(|sort| &mut sort.term);
    for term in outputs.iter_mut().chain(&mut having).chain(sorts) {
        *term = if is_grouped { binder.lift(term)? } else { term.clone() };
        refuse_prefixes(term, binder.prefixes_at)?;
    }
    let Binder { scope, grouping, .. } = binder;
    let (grouping, limit, offset) =
        (is_grouped.then(|| grouping.into()), select.limit, select.offset);
    let fields = scope.fields;
    Ok(Plan { source, fields, filter, grouping, having, outputs, columns, order, limit, offset })
}

fn expand_stars(select: &Select, scope: &Scope) -> Result<Vec<Expr>> {
    let mut items = Vec::new();
    for item in &select.items {
        match item.node {
            Node::Star => items.extend(scope.starred().map(|name| Expr::from(name).at(item.place))),
            _ => items.push(item.clone()),
        }
        if items.len().max(select.keys.len()).max(select.order.len()) > MAX_COLUMNS {
            return Err(Error::query("the query has more than 4,096 columns", item.place));
        }
    }
    Ok(items)
}

fn bind_keys(select: &Select, binder: &mut Binder<'_>) -> Result<Vec<Term>> {
    let mut keys = Vec::new();
    let has_aggregates = !binder.grouping.readings.is_empty();
    if select.is_distinct && has_aggregates {
        return Err(Error::query(
            "DISTINCT beside an aggregate is not supported; use GROUP BY",
            select.items[0].place,
        ));
    } else if select.groups_by_all || select.is_distinct {
        for (_, item) in binder.items.iter().filter(|(_, item)| !item.is_aggregate()) {
            if has_aggregates && matches!(item.term, Term::Const(_)) {
                continue;
            }
            position_in(&mut keys, item.term.clone());
        }
    }
    for key in &select.keys {
        let term = binder.item_or_bind(key, Clause::Group)?;
        if term.has_slot(|slot| slot >= READINGS) {
            return Err(Error::query("an aggregate cannot be a key to group by", key.place));
        }
        position_in(&mut keys, term);
    }
    // A key such as `depth(prefix)` follows from the prefixes, and adds nothing beside them.
    if let Some(root) = keys.iter().find(|key| key.is_call(Func::Prefixes)).cloned() {
        let follows =
            |key: &Term| key.rewrite(&|part| (*part == root).then_some(Term::Slot(0))).is_ok();
        keys.retain(|key| *key == root || !has_prefixes(key) || !follows(key));
    }
    let mut roots = keys.iter().filter(|key| key.is_call(Func::Prefixes));
    if roots.nth(1).is_some() {
        return Err(Error::query("a query can group by only one prefixes()", binder.prefixes_at));
    }
    let within = keys.iter().flat_map(|key| {
        if key.is_call(Func::Prefixes) { key.parts() } else { std::slice::from_ref(key) }
    });
    for term in within {
        refuse_prefixes(term, binder.prefixes_at)?;
    }
    Ok(keys)
}

fn has_prefixes(term: &Term) -> bool {
    term.has(&|part| part.is_call(Func::Prefixes))
}

pub(super) fn refuse_prefixes(term: &Term, place: Place) -> Result<()> {
    if has_prefixes(term) {
        return Err(Error::query("prefixes() must itself be a key in GROUP BY", place));
    }
    Ok(())
}

fn standard_error(item: &Bound, grouping: &Grouping, source: &Source) -> Option<f64> {
    let Term::Slot(slot) = item.term else { return None };
    match (slot.checked_sub(READINGS), source) {
        (Some(reading), _) => {
            let operator = grouping.measures[grouping.readings[reading].0].operator;
            (operator == Operator::HyperLogLog).then_some(STANDARD_ERROR)
        }
        (None, Source::View(view)) => view.plan.columns.get(slot)?.standard_error,
        (None, Source::BaseTable(_)) => None,
    }
}

impl Binder<'_> {
    /// Binds an expression, or takes the item whose position it is. To sort by, an alias wins too.
    fn item_or_bind(&mut self, expr: &Expr, clause: Clause) -> Result<Term> {
        match expr.node {
            Node::Literal(Value::Int(position)) => {
                let at =
                    usize::try_from(position).ok().and_then(|position| position.checked_sub(1));
                let count = self.items.len();
                let reason = || format!("there is no column {position}; the query has {count}");
                let at = at
                    .filter(|&at| at < count)
                    .ok_or_else(|| Error::query(reason(), expr.place))?;
                Ok(self.item(at, expr.place)?.term)
            }
            Node::Literal(Value::Text(ref text)) => {
                let reason =
                    format!("{expr} is a text; a column is written {}", Expr::from(text.as_str()));
                Err(Error::query(reason, expr.place))
            }
            Node::Name(ref name) if clause == Clause::Order => match self.aliased(name) {
                Some(at) => Ok(self.item(at, expr.place)?.term),
                None => Ok(self.bind(expr, clause)?.term),
            },
            _ => Ok(self.bind(expr, clause)?.term),
        }
    }

    fn lift(&self, term: &Term) -> Result<Term> {
        let keys = &self.grouping.keys;
        let lifted = term.rewrite(&|part| match *part {
            Term::Slot(slot) if slot >= READINGS => Some(Term::Slot(keys.len() + slot - READINGS)),
            Term::Const(_) => None,
            _ => keys.iter().position(|key| key == part).map(Term::Slot),
        });
        lifted.or_else(|slot| {
            if !keys.iter().any(|key| key.is_call(Func::Prefixes)) {
                refuse_prefixes(term, self.prefixes_at)?;
            }
            let (name, place) = self.mentions.get(&slot).cloned().unwrap_or_default();
            let reason = format!(
                "the column {name:?} must be in GROUP BY, or inside an aggregate such as min()"
            );
            Err(Error::query(reason, place))
        })
    }
}
