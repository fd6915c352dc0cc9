//! Parsing SQL text: sqlparser makes its own syntax tree, which is then translated.
//!
//! sqlparser accepts far more than Tidal runs. Whatever the translation does not take is refused
//! by name and place, and nothing is ignored. This module translates expressions, and gives a
//! translator of whole statements the same [`SqlText`] to work with.

mod tokens;

mod text;

mod interval;

mod expr;

pub(crate) use text::{SqlText, expect_end, suggest_clause};
pub(crate) use tokens::{place_of, unsupported};
