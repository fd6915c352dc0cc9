//! Watching the rows of a scan for values that a plan's conditions would silently misjudge.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::query::plan::{Plan, slot};
use crate::scalar::build::{col, lit};
use crate::scalar::{Datum, Doubt, DoubtKind};

/// Each costs a little for every row, so a query of thousands of comparisons has only its first watched.
const MAX_WATCHED: usize = 16;

/// The threads of one scan share it.
pub(super) struct Watch(Vec<Watched>);

struct Watched {
    doubt: Doubt,
    field: String,
    /// How many rows have borne it out.
    rows: AtomicU64,
}

impl Watch {
    pub(super) fn of(plan: &Plan) -> Self {
        let mut doubts = Vec::new();
        for term in plan.terms_over_rows() {
            Doubt::find_in(term, &mut doubts);
        }
        let watched = doubts.into_iter().filter_map(|doubt| {
            let field = plan.fields.get(doubt.slot.checked_sub(slot::FIRST_FIELD)?)?.clone();
            Some(Watched { doubt, field, rows: AtomicU64::new(0) })
        });
        Self(watched.take(MAX_WATCHED).collect())
    }

    #[inline]
    pub(super) fn see(&self, row: &[Datum<'_>]) {
        for Watched { doubt, rows, .. } in &self.0 {
            // One list settles it, and telling that a text is a list takes a parse.
            let is_settled =
                matches!(doubt.kind, DoubtKind::WholeList { .. }) && rows.load(Relaxed) > 0;
            if !is_settled && doubt.is_shown_by(row) {
                rows.fetch_add(1, Relaxed);
            }
        }
    }

    /// Forgets the rows so far, before they are read again.
    pub(super) fn reset(&self) {
        for watched in &self.0 {
            watched.rows.store(0, Relaxed);
        }
    }

    fn borne_out(&self) -> impl Iterator<Item = &Watched> {
        self.0.iter().filter(|watched| watched.rows.load(Relaxed) > 0)
    }

    /// The fields that were compared with a time, and had texts that are none.
    pub(super) fn mistyped_fields(&self) -> impl Iterator<Item = &str> {
        let mistyped = self.borne_out().filter(|each| each.doubt.kind == DoubtKind::NotATime);
        mistyped.map(|watched| watched.field.as_str())
    }

    pub(super) fn notes(&self) -> Vec<String> {
        self.borne_out().map(Watched::note).collect()
    }
}

impl Watched {
    fn note(&self) -> String {
        let field = col(&self.field);
        match &self.doubt.kind {
            DoubtKind::WholeList { wanted } => format!(
                "{field} holds lists, which = and IN compare whole; to look inside them, write \
                 list_contains({field}, {})",
                lit(wanted.clone())
            ),
            DoubtKind::NotATime => {
                let rows = self.rows.load(Relaxed);
                let values = if rows == 1 { "value" } else { "values" };
                format!(
                    "{rows} {values} of {field} cannot be read as a time, so the comparison went \
                     by the alphabet; store times, or texts like '2024-01-15'"
                )
            }
        }
    }
}
