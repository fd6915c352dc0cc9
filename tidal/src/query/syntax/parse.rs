//! Translating sqlparser's statements to [`Statement`].
//!
//! sqlparser accepts far more than Tidal runs. Each clause that is not taken here is refused by
//! name, and none is ignored.

use sqlparser::ast::{self, GroupByExpr, LimitClause, OrderByKind, OrderBySort, SelectItem};

use super::statement::{Name, Order, Select, Statement};
use crate::model::{Error, Result, Value};
use crate::scalar::sql::{SqlText, expect_end, place_of, suggest_clause, unsupported};
use crate::scalar::{Expr, Node};

/// Parses one statement. `params` stand in for `?` or `$1`, and are never read as SQL.
pub(crate) fn parse(sql: &str, params: &[Expr]) -> Result<Statement> {
    SqlText::parse(sql, params, |text, mut parser| {
        let statements = parser.parse_statements().map_err(|error| text.syntax_error(error))?;
        // sqlparser stops at an `END` after a statement, whatever follows that.
        expect_end(&parser, "statement").map_err(|error| text.syntax_error(error))?;
        match &statements[..] {
            [] => Err(Error::query("the SQL is empty", None)),
            [only] => statement(text, only),
            _ => Err(unsupported("more than one statement", text.place_of_semicolon())),
        }
    })
}

fn statement(text: &SqlText<'_>, statement: &ast::Statement) -> Result<Statement> {
    match statement {
        ast::Statement::Query(sql) => Ok(Statement::Select(query(text, sql)?)),
        // Any option, such as `ANALYZE`, would come between the two words.
        ast::Statement::Explain { statement, .. } if text.has_keyword_at(1, "select") => {
            match &**statement {
                ast::Statement::Query(sql) => Ok(Statement::Explain(query(text, sql)?)),
                _ => Err(unsupported_statement(text)),
            }
        }
        ast::Statement::CreateView(view) if view.materialized => create_view(text, view),
        ast::Statement::Drop {
            object_type: ast::ObjectType::MaterializedView,
            if_exists,
            names,
            ..
        } => {
            let [only] = &names[..] else {
                return Err(unsupported("dropping several views", None));
            };
            Ok(Statement::DropView { name: name(only)?, if_present: *if_exists })
        }
        // Nothing may follow the words `SHOW [MATERIALIZED] VIEWS`.
        ast::Statement::ShowViews { materialized, .. }
            if text.ends_at(if *materialized { 3 } else { 2 }) =>
        {
            Ok(Statement::ShowViews)
        }
        ast::Statement::Delete(sql) => delete(text, sql),
        _ => Err(unsupported_statement(text)),
    }
}

fn unsupported_statement(text: &SqlText<'_>) -> Error {
    let first_words: Vec<&str> = (0..2).map_while(|position| text.word_at(position)).collect();
    let reason = format!(
        "{} is not supported; there are SELECT, EXPLAIN SELECT, CREATE MATERIALIZED VIEW, \
         DROP MATERIALIZED VIEW, SHOW VIEWS and DELETE",
        first_words.join(" ")
    );
    Error::query(reason, text.place_of_start())
}

fn create_view(text: &SqlText<'_>, view: &ast::CreateView) -> Result<Statement> {
    let name = name(&view.name)?;
    // `OR REPLACE`, `TEMPORARY`, a list of columns and every other option would move the `AS`.
    let words_before_as = if view.if_not_exists { 7 } else { 4 };
    if !text.has_keyword_at(words_before_as, "as") {
        let form = "CREATE MATERIALIZED VIEW [IF NOT EXISTS] name AS SELECT …";
        return Err(Error::query(format!("a view takes no options; write {form}"), name.place));
    }
    let select = query(text, &view.query)?;
    Ok(Statement::CreateView { name, select, if_missing: view.if_not_exists })
}

fn delete(text: &SqlText<'_>, delete: &ast::Delete) -> Result<Statement> {
    text.refuse_if(!delete.tables.is_empty(), "DELETE of several tables")?;
    text.refuse_if(delete.on_cluster.is_some(), "ON CLUSTER")?;
    text.refuse_if(delete.output.is_some(), "OUTPUT")?;
    text.refuse_if(delete.using.is_some(), "USING")?;
    text.refuse_if(delete.returning.is_some(), "RETURNING")?;
    text.refuse_if(!delete.order_by.is_empty(), "ORDER BY in a DELETE")?;
    text.refuse_if(delete.limit.is_some(), "LIMIT in a DELETE")?;
    text.refuse_if(delete.settings.is_some(), "SETTINGS")?;

    let (ast::FromTable::WithFromKeyword(tables) | ast::FromTable::WithoutKeyword(tables)) =
        &delete.from;
    let filter = text.optional_expr(delete.selection.as_ref())?;
    let from = only_table(text, tables)?;
    Ok(Statement::Delete(Select { from, filter, ..Select::default() }))
}

fn name(name: &ast::ObjectName) -> Result<Name> {
    let ast::ObjectName(parts) = name;
    let first = parts.first().and_then(|part| part.as_ident());
    let place = first.and_then(|first| place_of(first.span.start));
    match first {
        Some(only) if parts.len() == 1 => Ok(Name { text: only.value.clone(), place }),
        _ => Err(unsupported(format_args!("the qualified name {name}"), place)),
    }
}

/// The name in `FROM`, which must be all that it has.
fn only_table(text: &SqlText<'_>, tables: &[ast::TableWithJoins]) -> Result<Name> {
    let Some(table) = tables.first() else {
        let reason = "a query needs FROM and a table: events, records, hourly, daily or a view";
        return Err(Error::query(reason, text.place_of_clause("SELECT")));
    };
    text.refuse_join_if(!table.joins.is_empty(), "JOIN")?;
    text.refuse_join_if(tables.len() > 1, "a join, FROM several tables,")?;

    let ast::TableFactor::Table { name: table_name, alias, .. } = &table.relation else {
        return Err(unsupported("a subquery or a function in FROM", text.place_of_clause("FROM")));
    };
    if let Some(alias) = alias {
        // A mistyped keyword after the table is parsed as an alias.
        let reason = match suggest_clause(&alias.name.value) {
            Some(clause) => {
                format!("an alias for the table is not supported; did you mean {clause}?")
            }
            None => "an alias for the table is not supported".to_owned(),
        };
        return Err(Error::query(reason, place_of(alias.name.span.start)));
    }
    // Arguments, hints, a sample and whatever else a table can have would all print after its name.
    if table.relation.to_string() != table_name.to_string() {
        return Err(unsupported(&table.relation, text.place_of_clause("FROM")));
    }
    name(table_name)
}

/// A `SELECT`, with the `ORDER BY` and `LIMIT` that sqlparser keeps outside it.
fn query(text: &SqlText<'_>, query: &ast::Query) -> Result<Select> {
    text.refuse_if(query.with.is_some(), "WITH")?;
    text.refuse_if(query.fetch.is_some(), "FETCH")?;
    text.refuse_if(!query.locks.is_empty() || query.for_clause.is_some(), "FOR")?;
    text.refuse_if(query.settings.is_some(), "SETTINGS")?;
    text.refuse_if(query.format_clause.is_some(), "FORMAT")?;
    text.refuse_if(!query.pipe_operators.is_empty(), "the pipe operator")?;

    let mut select = match &*query.body {
        ast::SetExpr::Select(sql) => select(text, sql)?,
        ast::SetExpr::SetOperation { op, .. } => {
            return Err(unsupported(op, text.place_of_clause(&op.to_string())));
        }
        ast::SetExpr::Query(_) => {
            return Err(unsupported("a subquery", text.place_of_clause("SELECT")));
        }
        _ => return Err(unsupported_statement(text)),
    };
    if let Some(clause) = &query.order_by {
        select.order = order_by(text, clause)?;
    }
    if let Some(clause) = &query.limit_clause {
        set_page(text, clause, &mut select)?;
    }
    Ok(select)
}

fn order_by(text: &SqlText<'_>, clause: &ast::OrderBy) -> Result<Vec<Order>> {
    let OrderByKind::Expressions(items) = &clause.kind else {
        return Err(unsupported("ORDER BY ALL", text.place_of_clause("ORDER")));
    };
    text.refuse_if(clause.interpolate.is_some(), "INTERPOLATE")?;
    let mut order = Vec::new();
    for item in items {
        text.refuse_if(item.with_fill.is_some(), "WITH FILL")?;
        text.refuse_if(matches!(item.options.sort, Some(OrderBySort::Using(_))), "USING")?;
        order.push(Order {
            expr: text.expr(&item.expr)?,
            descending: matches!(item.options.sort, Some(OrderBySort::Desc)),
            nulls_first: item.options.nulls_first.unwrap_or(false),
        });
    }
    Ok(order)
}

fn set_page(text: &SqlText<'_>, clause: &LimitClause, select: &mut Select) -> Result<()> {
    match clause {
        LimitClause::OffsetCommaLimit { offset, limit } => {
            select.limit = Some(row_count(text, "LIMIT", limit)?);
            select.offset = row_count(text, "OFFSET", offset)?;
        }
        LimitClause::LimitOffset { limit, offset, limit_by } => {
            text.refuse_if(!limit_by.is_empty(), "LIMIT BY")?;
            if let Some(limit) = limit {
                select.limit = Some(row_count(text, "LIMIT", limit)?);
            }
            if let Some(offset) = offset {
                select.offset = row_count(text, "OFFSET", &offset.value)?;
            }
        }
    }
    Ok(())
}

fn row_count(text: &SqlText<'_>, clause: &str, sql: &ast::Expr) -> Result<u64> {
    let count = text.expr(sql)?;
    match *count.node() {
        Node::Literal(Value::Int(number @ 0..)) => Ok(number as u64),
        Node::Large(number) => Ok(number),
        _ => Err(Error::query(format!("{clause} takes a whole number, 0 or more"), count.place())),
    }
}

fn select(text: &SqlText<'_>, select: &ast::Select) -> Result<Select> {
    let is_distinct = matches!(select.distinct, Some(ast::Distinct::Distinct));
    let groups_by_all = matches!(select.group_by, GroupByExpr::All(_));
    let (GroupByExpr::All(modifiers) | GroupByExpr::Expressions(_, modifiers)) = &select.group_by;
    let keys: &[ast::Expr] = match &select.group_by {
        GroupByExpr::Expressions(keys, _) => keys,
        GroupByExpr::All(_) => &[],
    };
    let has_group_by = groups_by_all || !keys.is_empty();

    text.refuse_if(matches!(select.distinct, Some(ast::Distinct::On(_))), "DISTINCT ON")?;
    text.refuse_if(is_distinct && has_group_by, "DISTINCT beside GROUP BY")?;
    text.refuse_if(select.top.is_some(), "TOP")?;
    text.refuse_if(select.exclude.is_some(), "EXCLUDE")?;
    text.refuse_if(select.into.is_some(), "INTO")?;
    text.refuse_if(!select.lateral_views.is_empty(), "LATERAL")?;
    text.refuse_if(select.prewhere.is_some(), "PREWHERE")?;
    text.refuse_if(!select.connect_by.is_empty(), "CONNECT BY")?;
    text.refuse_if(!modifiers.is_empty(), "WITH ROLLUP, CUBE or TOTALS")?;
    text.refuse_if(!select.cluster_by.is_empty(), "CLUSTER BY")?;
    text.refuse_if(!select.distribute_by.is_empty(), "DISTRIBUTE BY")?;
    text.refuse_if(!select.sort_by.is_empty(), "SORT BY")?;
    text.refuse_if(!select.named_window.is_empty(), "WINDOW")?;
    text.refuse_if(select.qualify.is_some(), "QUALIFY")?;
    text.refuse_if(select.projection.is_empty(), "SELECT with no columns")?;

    Ok(Select {
        // The table comes first, since a join is the cause of whatever is wrong with its columns.
        from: only_table(text, &select.from)?,
        items: select.projection.iter().map(|sql| item(text, sql)).collect::<Result<_>>()?,
        filter: text.optional_expr(select.selection.as_ref())?,
        keys: text.exprs(keys)?,
        groups_by_all,
        is_distinct,
        having: text.optional_expr(select.having.as_ref())?,
        ..Select::default()
    })
}

fn item(text: &SqlText<'_>, item: &SelectItem) -> Result<Expr> {
    match item {
        SelectItem::UnnamedExpr(sql) => text.expr(sql),
        SelectItem::ExprWithAlias { expr, alias } => Ok(text.expr(expr)?.alias(&alias.value)),
        // An option, such as `EXCEPT`, would print after the star.
        SelectItem::Wildcard(options) if item.to_string() == "*" => {
            let star = &options.wildcard_token.0;
            Ok(Expr::leaf(Node::Star).at(place_of(star.span.start)))
        }
        other => Err(unsupported(other, text.place_of_clause("SELECT"))),
    }
}
