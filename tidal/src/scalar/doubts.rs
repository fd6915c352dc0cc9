//! Comparisons that are legal, but for some values are unlikely to be what their author meant.
//!
//! A field has no type, so only its values can show that. A reader finds a condition's doubts
//! before it starts, and tries each on the rows that it reads anyway.

use super::calendar;
use super::datum::{Datum, Slots};
use super::functions::Func;
use super::lists::is_list;
use super::term::Term;
use crate::model::Value;

/// A comparison of one slot with a constant.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Doubt {
    pub(crate) slot: usize,
    pub(crate) kind: DoubtKind,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum DoubtKind {
    /// `=` or `IN` takes a list as one text, so it never finds this value among the elements.
    WholeList { wanted: Value },
    /// `<` and its kin put a text that is no time in alphabetical order against one that is.
    NotATime,
}

impl Doubt {
    /// Appends those of a term, and of every term within it, but only one of a kind for each slot.
    pub(crate) fn find_in(term: &Term, doubts: &mut Vec<Self>) {
        if let Some(doubt) = Self::of(term)
            && !doubts.iter().any(|known| known.is_like(&doubt))
        {
            doubts.push(doubt);
        }
        for child in term.children() {
            Self::find_in(child, doubts);
        }
    }

    fn of(term: &Term) -> Option<Self> {
        let Some(&Term::Slot(slot)) = term.children().first() else { return None };
        let kind = match term {
            Term::In(_, values) => {
                let is_a_list = |value: &Value| matches!(value, Value::Text(text) if is_list(text));
                if values.iter().any(is_a_list) {
                    return None;
                }
                // A constant is here in each of its spellings, and its text matches all that they do.
                let wanted = values.iter().rfind(|value| **value != Value::Null)?;
                DoubtKind::WholeList { wanted: wanted.clone() }
            }
            Term::Call(
                Func::Less | Func::LessOrEqual | Func::Greater | Func::GreaterOrEqual,
                args,
            ) if matches!(args[..], [_, _, Term::Const(Value::Time(_))]) => DoubtKind::NotATime,
            _ => return None,
        };
        Some(Self { slot, kind })
    }

    fn is_like(&self, other: &Self) -> bool {
        self.slot == other.slot
            && std::mem::discriminant(&self.kind) == std::mem::discriminant(&other.kind)
    }

    /// Whether a row bears it out. Most values are ruled out by their first bytes.
    #[inline]
    pub(crate) fn is_shown_by(&self, row: &[Datum<'_>]) -> bool {
        let Some(Datum::Text(text)) = row.get(self.slot) else { return false };
        match self.kind {
            DoubtKind::WholeList { .. } => text.starts_with('[') && is_list(text),
            DoubtKind::NotATime => {
                !calendar::starts_with_a_year(text) && calendar::parse_nanos(text).is_none()
            }
        }
    }
}

impl Term {
    /// Appends the slots whose values make it [`Datum::Wrong`] for a row: those that are read by the
    /// innermost terms that are wrong.
    pub(crate) fn blame(&self, row: &(impl Slots + ?Sized), slots: &mut Vec<usize>) {
        let is_wrong = |term: &&Term| term.eval(row) == Datum::Wrong;
        match self.children().iter().find(is_wrong) {
            Some(cause) => cause.blame(row, slots),
            None => self.push_slots(slots),
        }
    }

    fn push_slots(&self, slots: &mut Vec<usize>) {
        if let Self::Slot(slot) = self {
            slots.push(*slot);
        }
        for child in self.children() {
            child.push_slots(slots);
        }
    }
}
