//! The plan: read, filter, group, filter again, work out the columns, sort and page.

use std::sync::Arc;

use crate::cold::BaseTable;
use crate::model::Value;
use crate::operators::{Function, Operator};
use crate::query::rows::Column;
use crate::query::views::View;
use crate::scalar::{Func, Term};

// The slots of a stored row. Its fields follow these.
pub(crate) const TIME: usize = 0;
pub(crate) const SIGNAL: usize = 1;
pub(crate) const KIND: usize = 2;
pub(crate) const ENTITY: usize = 3;
/// An event's weight, or a bucket's sum.
pub(crate) const WEIGHT: usize = 4;
/// A bucket's count, or a record's updates.
pub(crate) const COUNT: usize = 5;
pub(crate) const FIRST_FIELD: usize = 6;

#[derive(Clone)]
pub(crate) enum Source {
    BaseTable(BaseTable),
    /// Its slots are the view's columns.
    View(Arc<View>),
}

#[derive(Clone)]
pub(crate) struct Plan {
    pub(crate) source: Source,
    pub(crate) fields: Vec<String>,
    /// All of these must hold.
    pub(crate) filter: Vec<Term>,
    /// With one, the slots of the terms below are a group's keys and then its readings.
    pub(crate) grouping: Option<Arc<Grouping>>,
    pub(crate) having: Vec<Term>,
    pub(crate) outputs: Vec<Term>,
    pub(crate) columns: Arc<[Column]>,
    pub(crate) order: Vec<Sort>,
    pub(crate) limit: Option<u64>,
    pub(crate) offset: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Grouping {
    pub(crate) keys: Vec<Term>,
    pub(crate) measures: Vec<Measure>,
    /// Each with the position of its measure.
    pub(crate) readings: Vec<(usize, Function)>,
}

/// An operator over the rows of a group.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Measure {
    pub(crate) operator: Operator,
    pub(crate) input: Term,
    pub(crate) filter: Vec<Term>,
}

#[derive(Debug, Clone)]
pub(crate) struct Sort {
    pub(crate) term: Term,
    pub(crate) descending: bool,
    pub(crate) nulls_first: bool,
}

/// The key that counts a row in each ancestor of a path.
#[derive(Clone, Copy)]
pub(crate) struct Prefixes<'a> {
    pub(crate) key: usize,
    pub(crate) path: &'a Term,
    pub(crate) separator: &'a str,
    pub(crate) max_depth: usize,
}

impl Plan {
    pub(crate) fn base_table(&self) -> Option<BaseTable> {
        if let Source::BaseTable(base_table) = self.source { Some(base_table) } else { None }
    }

    /// Whether anything is worked out from a slot of the rows that are read.
    pub(crate) fn reads(&self, slot: usize) -> bool {
        let has = |term: &Term| term.has_slot(|other| other == slot);
        self.filter.iter().any(has)
            || match self.grouping.as_deref() {
                Some(Grouping { keys, measures, .. }) => {
                    keys.iter().chain(measures.iter().flat_map(Measure::terms)).any(has)
                }
                None => self.outputs.iter().chain(self.order.iter().map(|s| &s.term)).any(has),
            }
    }
}

impl Grouping {
    /// The position of a reading, which is added if it is new. Readings share what they can.
    pub(crate) fn reading(&mut self, measure: Measure, function: Function) -> usize {
        let reading = (position_in(&mut self.measures, measure), function);
        position_in(&mut self.readings, reading)
    }

    pub(crate) fn prefixes(&self) -> Option<Prefixes<'_>> {
        self.keys.iter().enumerate().find_map(|(key, term)| match term.parts() {
            [path, Term::Const(Value::Text(separator)), Term::Const(Value::Int(depth))]
                if term.is_call(Func::Prefixes) =>
            {
                let max_depth = usize::try_from(*depth).unwrap_or(usize::MAX);
                Some(Prefixes { key, path, separator, max_depth })
            }
            _ => None,
        })
    }
}

impl Measure {
    pub(crate) fn terms(&self) -> impl Iterator<Item = &Term> {
        self.filter.iter().chain([&self.input])
    }

    pub(crate) fn rewrite(&self, replace: &impl Fn(&Term) -> Option<Term>) -> Option<Self> {
        let (input, filter) =
            (self.input.rewrite(replace).ok()?, rewrite_all(&self.filter, replace)?);
        Some(Self { operator: self.operator, input, filter })
    }
}

/// Whether a term over a stored row can be nothing but a text or null.
pub(crate) fn is_always_text(term: &Term) -> bool {
    matches!(term, Term::Slot(SIGNAL | KIND | ENTITY) | Term::Period(..))
}

pub(crate) fn rewrite_all<'t>(
    terms: impl IntoIterator<Item = &'t Term>,
    replace: &impl Fn(&Term) -> Option<Term>,
) -> Option<Vec<Term>> {
    terms.into_iter().map(|term| term.rewrite(replace).ok()).collect()
}

/// Where an item is in a list, at whose end it is put if it is missing.
pub(crate) fn position_in<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|other| *other == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
