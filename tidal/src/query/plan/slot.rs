//! The slots of a scanned row. Stored views name them by number.
//!
//! | Slot | `events` | `hourly`, `daily` | `records` |
//! |------|----------|-------------------|-----------|
//! | 0    | time     | time              |           |
//! | 1    | signal   | signal            |           |
//! | 2    |          |                   | kind      |
//! | 3    | entity   | entity            | entity    |
//! | 4    | weight   | sum               |           |
//! | 5    |          | count             | updates   |
//! | 6 on | fields   |                   | fields    |
//!
//! A blank is a slot that no query can name, although it is filled.

use crate::scalar::Term;

pub(crate) const TIME: usize = 0;
pub(crate) const SIGNAL: usize = 1;
pub(crate) const KIND: usize = 2;
pub(crate) const ENTITY: usize = 3;
pub(crate) const WEIGHT: usize = 4;
pub(crate) const COUNT: usize = 5;
/// Each plan numbers the fields that it reads in the order in which it first names them.
pub(crate) const FIRST_FIELD: usize = 6;

/// Whether a term over a scanned row can be nothing but a text or null.
pub(crate) fn is_always_text(term: &Term) -> bool {
    matches!(term, Term::Slot(SIGNAL | KIND | ENTITY) | Term::Period(..))
}
