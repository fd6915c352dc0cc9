//! From rows of text to typed cells, by reading a file through once before it is used.
//!
//! A column's type depends on all of its cells: one `007` in the last row makes a column of numbers
//! text. The files of one import count as one, and a database has a say too.
//!
//! ```text
//! cells ─▶ Profile ─ decimal mark ─▶ Summary ─ other files' ─▶ Summary ─▶ Reading ─▶ values
//!                                                                           ▲
//!                                             the caller's type, or the stored one
//! ```
//!
//! A [`Sheet`] is one file, whose later passes go by those readings.

mod cell_type;
mod cells;
mod census;
mod column;
mod decimal_marks;
mod filter;
mod first_pass;
mod notes;
mod profile;
mod reading;
mod sheet;
mod spellings;
mod stored;
mod summary;
mod together;

pub(crate) use cells::{EMPTY_TEXT, push_part};
pub(crate) use filter::filter_sheets;
pub(crate) use sheet::Sheet;
pub(crate) use stored::StoredValues;
pub(crate) use together::{check_given_types, settle};
