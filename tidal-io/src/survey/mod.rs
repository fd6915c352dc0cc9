//! From rows of text to typed cells, by reading a file through once before it is used.
//!
//! A column's type depends on all of its cells: one `007` in the last row makes a column of numbers
//! text. So the first pass builds a profile of each column, and a [`Sheet`] reads later passes by those.

mod cell_type;
mod decimal_marks;
mod first_pass;
mod profile;
mod sheet;

pub(crate) use sheet::Sheet;
