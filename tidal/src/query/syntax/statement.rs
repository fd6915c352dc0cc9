//! Statements, before their names are resolved.

use super::{Expr, Node, Place};

/// The name of a table or a view.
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

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Order {
    pub(crate) expr: Expr,
    pub(crate) descending: bool,
    pub(crate) nulls_first: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Select {
    pub(crate) from: Name,
    pub(crate) items: Vec<Expr>,
    pub(crate) filter: Option<Expr>,
    /// A whole number stands for that item, counted from 1. So it does in `order`.
    pub(crate) keys: Vec<Expr>,
    /// Whether each item that is no aggregate is a key, as for `GROUP BY ALL`.
    pub(crate) groups_by_all: bool,
    pub(crate) is_distinct: bool,
    pub(crate) having: Option<Expr>,
    pub(crate) order: Vec<Order>,
    pub(crate) limit: Option<u64>,
    pub(crate) offset: u64,
    /// Whether a name that no column has is a field that is always null.
    pub(crate) takes_any_field: bool,
}

impl Select {
    /// A copy that selects `*` if this selects nothing.
    pub(crate) fn or_all_columns(&self) -> Self {
        let mut select = self.clone();
        select.items.extend(self.items.is_empty().then(|| Expr::leaf(Node::Star)));
        select
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Statement {
    Select(Select),
    Explain(Select),
    /// Deletes the records that this selects.
    Delete(Select),
    CreateView {
        name: Name,
        select: Select,
        if_missing: bool,
    },
    DropView {
        name: Name,
        if_present: bool,
    },
    ShowViews,
}
