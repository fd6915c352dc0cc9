//! SQL text to a [`Statement`]. sqlparser reads far more than Tidal runs, so each clause that is
//! not taken here is refused by name, and none is ignored.

use std::str::FromStr;

use sqlparser::ast::{
    self, GroupByExpr, LimitClause, OrderByKind, OrderBySort, SelectItem, Spanned,
};
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::tokens::{self, place_of, too_deep, unsupported, word};
use super::{Expr, Name, Node, Order, Place, Select, Statement};
use crate::model::{Error, Result, Value, limits};
use crate::scalar::suggest::nearest;

/// sqlparser builds a chain such as `a OR b OR …` as a tree as deep as it is long, and drops it
/// recursively. So reading a text needs a stack in proportion to its tokens.
const STACK_PER_TOKEN: usize = 512;
/// Finding where a part of that tree starts takes far more, so it is done only in shorter texts.
const LOCATED_TOKENS: usize = 2000;
const STACK_PER_LOCATED_TOKEN: usize = 16 << 10;

const STATEMENTS: [&str; 6] = ["SELECT", "EXPLAIN", "CREATE", "DROP", "DELETE", "SHOW"];
const CLAUSES: [&str; 7] = ["FROM", "WHERE", "GROUP", "HAVING", "ORDER", "LIMIT", "OFFSET"];

pub(super) struct Reading<'a> {
    /// From the statement's first word on.
    tokens: &'a [TokenWithSpan],
    pub(super) params: &'a [Expr],
}

/// Reads one statement. `params` stand in for `?` or `$1`, and are never read as SQL.
pub(crate) fn parse(text: &str, params: &[Expr]) -> Result<Statement> {
    read(text, params, |reading, mut parser| {
        // sqlparser stops at an `END` after a statement, whatever follows that.
        let parsed = parser.parse_statements().and_then(|all| at_end(&parser, "statement", all));
        match &parsed.map_err(|error| reading.syntax_error(error))?[..] {
            [] => Err(Error::query("the SQL is empty", None)),
            [only] => reading.statement(only),
            _ => {
                let end = reading.tokens.iter().find(|token| token.token == Token::SemiColon);
                unsupported("more than one statement", end.and_then(|end| place_of(end.span.start)))
            }
        }
    })
}

/// Reads one expression of SQL, such as `brand = 'apple' AND price < 500`.
impl FromStr for Expr {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        read(text, &[], |reading, mut parser| {
            let parsed = parser.parse_expr().and_then(|sql| at_end(&parser, "expression", sql));
            reading.expr(&parsed.map_err(|error| reading.syntax_error(error))?)
        })
    }
}

/// Gives what has been parsed, unless anything follows it.
fn at_end<T>(parser: &Parser<'_>, what: &str, parsed: T) -> Result<T, ParserError> {
    match parser.peek_token() {
        next if next.token == Token::EOF => Ok(parsed),
        next => parser.expected(&format!("the end of the {what}"), next),
    }
}

fn read<T>(
    text: &str,
    params: &[Expr],
    take: impl FnOnce(&Reading<'_>, Parser<'_>) -> Result<T>,
) -> Result<T> {
    let tokens = tokens::of(text, params.len())?;
    let located = tokens.len().min(LOCATED_TOKENS) + 16;
    let stack = tokens.len() * STACK_PER_TOKEN + located * STACK_PER_LOCATED_TOKEN;
    let parser = Parser::new(&GenericDialect).with_recursion_limit(3 * limits::NESTING);
    let parser = parser.with_tokens_with_locations(tokens.clone());
    let start = tokens.iter().take_while(|token| token.token == Token::SemiColon).count();
    stacker::maybe_grow(stack, stack, || {
        take(&Reading { tokens: &tokens[start..], params }, parser)
    })
}

impl Reading<'_> {
    /// Takes the place out of sqlparser's message, and looks there for a mistyped keyword.
    fn syntax_error(&self, error: ParserError) -> Error {
        let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error
        else {
            return too_deep(None);
        };
        let located = message.rsplit_once(" at Line: ").and_then(|(reason, place)| {
            let (line, column) = place.split_once(", Column: ")?;
            Some((reason, Some((line.parse().ok()?, column.parse().ok()?))))
        });
        let end = self.tokens.last().and_then(|token| place_of(token.span.end));
        let (reason, place) = located.unwrap_or((&message, end));
        let reason = reason.replacen("Expected:", "expected", 1).replacen("found:", "found", 1);
        let reason = reason.replace("found EOF", "found the end");

        // A mistyped keyword is often taken for an alias, and only the word after it is refused.
        let reached = self.tokens.iter().take_while(|token| place_of(token.span.start) <= place);
        let slip = Vec::from_iter(reached.enumerate()).into_iter().rev().take(2).find_map(
            |(at, token)| {
                let (word, keywords) =
                    (word(token)?, if at == 0 { &STATEMENTS[..] } else { &CLAUSES });
                let keyword = nearest(word, keywords.iter().copied())?;
                (!keyword.eq_ignore_ascii_case(word))
                    .then(|| format!("; did you mean {keyword} for {word}?"))
            },
        );
        Error::query(format!("{reason}{}", slip.unwrap_or_default()), place)
    }

    pub(super) fn place(&self, sql: &ast::Expr) -> Place {
        (self.tokens.len() <= LOCATED_TOKENS).then(|| place_of(sql.span().start))?
    }

    /// Where the first word of a clause is.
    pub(super) fn find(&self, clause: &str) -> Place {
        let first = clause
            .split([' ', ','])
            .find(|word| word.len() > 1 && word.chars().all(|c| c.is_ascii_uppercase()))?;
        let is_it =
            |token: &&TokenWithSpan| word(token).is_some_and(|w| w.eq_ignore_ascii_case(first));
        self.tokens.iter().find(is_it).and_then(|token| place_of(token.span.start))
    }

    pub(super) fn refuse(&self, clauses: &[(bool, &str)]) -> Result<()> {
        let present = clauses.iter().find(|(is_present, _)| *is_present);
        present.map_or(Ok(()), |(_, clause)| unsupported(clause, self.find(clause)))
    }

    fn statement(&self, statement: &ast::Statement) -> Result<Statement> {
        use ast::Statement as S;
        Ok(match statement {
            S::Query(query) => Statement::Select(self.query(query)?),
            S::Explain { statement, .. } => match (&**statement, self.tokens.get(1).and_then(word))
            {
                (S::Query(query), Some(next)) if next.eq_ignore_ascii_case("select") => {
                    Statement::Explain(self.query(query)?)
                }
                _ => return self.refuse_statement(),
            },
            S::CreateView(view) if view.materialized => {
                let name = self.name(&view.name)?;
                let words = if view.if_not_exists { 7 } else { 4 };
                // This catches OR REPLACE, TEMPORARY, a list of columns and every option.
                if !self
                    .tokens
                    .get(words)
                    .and_then(word)
                    .is_some_and(|w| w.eq_ignore_ascii_case("as"))
                {
                    let form = "CREATE MATERIALIZED VIEW [IF NOT EXISTS] name AS SELECT …";
                    return Err(Error::query(
                        format!("a view takes no options; write {form}"),
                        name.place,
                    ));
                }
                Statement::CreateView {
                    name,
                    select: self.query(&view.query)?,
                    if_missing: view.if_not_exists,
                }
            }
            S::Drop {
                object_type: ast::ObjectType::MaterializedView, if_exists, names, ..
            } => {
                let [name] = &names[..] else { return unsupported("dropping several views", None) };
                Statement::DropView { name: self.name(name)?, if_present: *if_exists }
            }
            S::ShowViews { materialized, .. }
                if self
                    .tokens
                    .get(2 + usize::from(*materialized))
                    .is_none_or(|t| t.token == Token::SemiColon) =>
            {
                Statement::ShowViews
            }
            S::Delete(delete) => self.delete(delete)?,
            _ => return self.refuse_statement(),
        })
    }

    fn refuse_statement<T>(&self) -> Result<T> {
        let start: Vec<_> = self.tokens.iter().take(2).map_while(word).collect();
        let reason = format!(
            "{} is not supported; there are SELECT, EXPLAIN SELECT, CREATE MATERIALIZED VIEW, \
             DROP MATERIALIZED VIEW, SHOW VIEWS and DELETE FROM records",
            start.join(" ")
        );
        Err(Error::query(reason, self.tokens.first().and_then(|token| place_of(token.span.start))))
    }

    fn delete(&self, delete: &ast::Delete) -> Result<Statement> {
        self.refuse(&[
            (!delete.tables.is_empty(), "DELETE of several tables"),
            (delete.on_cluster.is_some(), "ON CLUSTER"),
            (delete.output.is_some(), "OUTPUT"),
            (delete.using.is_some(), "USING"),
            (delete.returning.is_some(), "RETURNING"),
            (!delete.order_by.is_empty(), "ORDER BY in a DELETE"),
            (delete.limit.is_some(), "LIMIT in a DELETE"),
            (delete.settings.is_some(), "SETTINGS"),
        ])?;
        let (ast::FromTable::WithFromKeyword(from) | ast::FromTable::WithoutKeyword(from)) =
            &delete.from;
        let filter = delete.selection.as_ref().map(|filter| self.expr(filter)).transpose()?;
        Ok(Statement::Delete(Select { from: self.table(from)?, filter, ..Select::default() }))
    }

    fn name(&self, name: &ast::ObjectName) -> Result<Name> {
        let first = name.0.first().and_then(|part| part.as_ident());
        let place = first.and_then(|first| place_of(first.span.start));
        match first.filter(|_| name.0.len() == 1) {
            Some(only) => Ok(Name { text: only.value.clone(), place }),
            None => unsupported(format_args!("the qualified name {name}"), place),
        }
    }

    fn table(&self, from: &[ast::TableWithJoins]) -> Result<Name> {
        let Some(first) = from.first() else {
            let reason = "a query needs FROM and a table: events, records, hourly, daily or a view";
            return Err(Error::query(reason, self.find("SELECT")));
        };
        self.refuse(&[
            (!first.joins.is_empty(), "JOIN"),
            (from.len() > 1, "a join, FROM several tables,"),
        ])?;
        let ast::TableFactor::Table { name, alias, .. } = &first.relation else {
            return unsupported("a subquery or a function in FROM", self.find("FROM"));
        };
        if let Some(alias) = alias {
            let slip =
                nearest(&alias.name.value, CLAUSES).map(|word| format!("; did you mean {word}?"));
            let reason =
                format!("an alias for the table is not supported{}", slip.unwrap_or_default());
            return Err(Error::query(reason, place_of(alias.name.span.start)));
        } else if first.relation.to_string() != name.to_string() {
            return unsupported(&first.relation, self.find("FROM"));
        }
        self.name(name)
    }

    fn query(&self, query: &ast::Query) -> Result<Select> {
        self.refuse(&[
            (query.with.is_some(), "WITH"),
            (query.fetch.is_some(), "FETCH"),
            (!query.locks.is_empty() || query.for_clause.is_some(), "FOR"),
            (query.settings.is_some(), "SETTINGS"),
            (query.format_clause.is_some(), "FORMAT"),
            (!query.pipe_operators.is_empty(), "the pipe operator"),
        ])?;
        let mut select = match &*query.body {
            ast::SetExpr::Select(select) => self.select(select)?,
            ast::SetExpr::SetOperation { op, .. } => {
                return unsupported(op, self.find(&op.to_string()));
            }
            ast::SetExpr::Query(_) => return unsupported("a subquery", self.find("SELECT")),
            _ => return self.refuse_statement(),
        };
        if let Some(order) = &query.order_by {
            let OrderByKind::Expressions(items) = &order.kind else {
                return unsupported("ORDER BY ALL", self.find("ORDER"));
            };
            self.refuse(&[(order.interpolate.is_some(), "INTERPOLATE")])?;
            select.order = items.iter().map(|item| self.order(item)).collect::<Result<_>>()?;
        }
        let (limit, offset) = match &query.limit_clause {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(limit), Some(offset)),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) => {
                self.refuse(&[(!limit_by.is_empty(), "LIMIT BY")])?;
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
        };
        select.limit = limit.map(|limit| self.count("LIMIT", limit)).transpose()?;
        select.offset = offset.map_or(Ok(0), |offset| self.count("OFFSET", offset))?;
        Ok(select)
    }

    fn order(&self, item: &ast::OrderByExpr) -> Result<Order> {
        self.refuse(&[
            (item.with_fill.is_some(), "WITH FILL"),
            (matches!(item.options.sort, Some(OrderBySort::Using(_))), "USING"),
        ])?;
        let descending = matches!(item.options.sort, Some(OrderBySort::Desc));
        let nulls_first = item.options.nulls_first.unwrap_or(false);
        Ok(Order { expr: self.expr(&item.expr)?, descending, nulls_first })
    }

    fn count(&self, clause: &str, count: &ast::Expr) -> Result<u64> {
        let count = self.expr(count)?;
        match count.node {
            Node::Literal(Value::Int(number @ 0..)) => Ok(number as u64),
            Node::Large(number) => Ok(number),
            _ => {
                Err(Error::query(format!("{clause} takes a whole number, 0 or more"), count.place))
            }
        }
    }

    fn select(&self, select: &ast::Select) -> Result<Select> {
        let is_distinct = matches!(select.distinct, Some(ast::Distinct::Distinct));
        let (keys, is_all, modifiers) = match &select.group_by {
            GroupByExpr::All(modifiers) => (&[][..], true, modifiers),
            GroupByExpr::Expressions(keys, modifiers) => (&keys[..], false, modifiers),
        };
        self.refuse(&[
            (matches!(select.distinct, Some(ast::Distinct::On(_))), "DISTINCT ON"),
            (is_distinct && (is_all || !keys.is_empty()), "DISTINCT beside GROUP BY"),
            (select.top.is_some(), "TOP"),
            (select.exclude.is_some(), "EXCLUDE"),
            (select.into.is_some(), "INTO"),
            (!select.lateral_views.is_empty(), "LATERAL"),
            (select.prewhere.is_some(), "PREWHERE"),
            (!select.connect_by.is_empty(), "CONNECT BY"),
            (!modifiers.is_empty(), "WITH ROLLUP, CUBE or TOTALS"),
            (!select.cluster_by.is_empty(), "CLUSTER BY"),
            (!select.distribute_by.is_empty(), "DISTRIBUTE BY"),
            (!select.sort_by.is_empty(), "SORT BY"),
            (!select.named_window.is_empty(), "WINDOW"),
            (select.qualify.is_some(), "QUALIFY"),
            (select.projection.is_empty(), "SELECT with no columns"),
        ])?;
        let optional =
            |expr: &Option<ast::Expr>| expr.as_ref().map(|expr| self.expr(expr)).transpose();
        Ok(Select {
            items: select.projection.iter().map(|item| self.item(item)).collect::<Result<_>>()?,
            from: self.table(&select.from)?,
            filter: optional(&select.selection)?,
            keys: keys.iter().map(|key| self.expr(key)).collect::<Result<_>>()?,
            groups_by_all: is_all,
            is_distinct,
            having: optional(&select.having)?,
            ..Select::default()
        })
    }

    fn item(&self, item: &SelectItem) -> Result<Expr> {
        match item {
            SelectItem::UnnamedExpr(expr) => self.expr(expr),
            SelectItem::ExprWithAlias { expr, alias } => Ok(self.expr(expr)?.alias(&alias.value)),
            SelectItem::Wildcard(star) if item.to_string() == "*" => {
                Ok(Expr::leaf(Node::Star).at(place_of(star.wildcard_token.0.span.start)))
            }
            other => unsupported(other, self.find("SELECT")),
        }
    }
}
