//! The syntax trees of statements, before their names are resolved.

use crate::scalar::{Expr, Node, Place};

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Statement {
    Select(Select),
    Explain(Select),
    /// Deletes the events or the records that this selects.
    Delete(Select),
    CreateView {
        name: Name,
        select: Select,
        /// `IF NOT EXISTS`
        if_missing: bool,
    },
    DropView {
        name: Name,
        /// `IF EXISTS`
        if_present: bool,
    },
    ShowViews,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Select {
    pub(crate) from: Name,
    /// The columns of the result.
    pub(crate) items: Vec<Expr>,
    /// `WHERE`
    pub(crate) filter: Option<Expr>,
    /// `GROUP BY`. Here and in `order`, a whole number stands for that item, counted from 1.
    pub(crate) keys: Vec<Expr>,
    /// `GROUP BY ALL`: whether each item that has no aggregate is a key.
    pub(crate) groups_by_all: bool,
    pub(crate) is_distinct: bool,
    pub(crate) having: Option<Expr>,
    pub(crate) order: Vec<Order>,
    pub(crate) limit: Option<u64>,
    pub(crate) offset: u64,
    /// Whether a name that no column has is a field that is always null, and not an error.
    pub(crate) takes_any_field: bool,
}

impl Select {
    /// A copy that selects `*` if this selects nothing.
    pub(crate) fn or_all_columns(&self) -> Self {
        let mut select = self.clone();
        if select.items.is_empty() {
            select.items.push(Expr::leaf(Node::Star));
        }
        select
    }
}

/// One item of `ORDER BY`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Order {
    pub(crate) expr: Expr,
    pub(crate) descending: bool,
    pub(crate) nulls_first: bool,
}

/// The name of a table or a view, and where it was written.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Name {
    pub(crate) text: String,
    pub(crate) place: Place,
}

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        Self { text: text.to_owned(), place: None }
    }
}
