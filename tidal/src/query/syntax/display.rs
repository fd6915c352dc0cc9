//! Printing a query as SQL. A view stores this text, for people to read.

use std::fmt::{self, Display, Formatter};

use super::statement::{Order, Select};
use crate::scalar::Expr;
use crate::scalar::display::{Identifier, write_list};

impl Display for Select {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("SELECT ")?;
        if self.is_distinct {
            f.write_str("DISTINCT ")?;
        }
        write_list(f, self.items.iter().map(WithAlias), ", ")?;
        write!(f, " FROM {}", Identifier(&self.from.text))?;
        if let Some(filter) = &self.filter {
            write!(f, " WHERE {filter}")?;
        }
        if self.groups_by_all {
            f.write_str(" GROUP BY ALL")?;
        }
        if !self.keys.is_empty() {
            f.write_str(" GROUP BY ")?;
            write_list(f, &self.keys, ", ")?;
        }
        if let Some(having) = &self.having {
            write!(f, " HAVING {having}")?;
        }
        if !self.order.is_empty() {
            f.write_str(" ORDER BY ")?;
            write_list(f, &self.order, ", ")?;
        }
        if let Some(limit) = self.limit {
            write!(f, " LIMIT {limit}")?;
        }
        if self.offset > 0 {
            write!(f, " OFFSET {}", self.offset)?;
        }
        Ok(())
    }
}

impl Display for Order {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.expr)?;
        if self.descending {
            f.write_str(" DESC")?;
        }
        if self.nulls_first {
            f.write_str(" NULLS FIRST")?;
        }
        Ok(())
    }
}

/// An item of `SELECT`, which prints with its alias.
struct WithAlias<'a>(&'a Expr);

impl Display for WithAlias<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(item) = self;
        match item.given_alias() {
            Some(alias) => write!(f, "{item} AS {}", Identifier(alias)),
            None => item.fmt(f),
        }
    }
}
