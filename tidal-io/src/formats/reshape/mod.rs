//! Rows with more columns than the format gives: those that paths reach, and those of the file's path.
//!
//! ```text
//! ev/day=1/a.json:  {"user": 7, "items": [{"id": "a", "n": 2}, {"id": "b"}]}     with the path items.id
//!
//!                   user  items.id  day  items.n
//!                   7     a         1    2
//!                   7     b         1
//! ```
//!
//! A column that a path goes through is *opened*: an object gives a cell for each key, and a list a
//! row for each element. Lists that are opened side by side go in step, which is also how Parquet
//! stores one list of structs. A row whose list is empty stays, with none of those cells.
//!
//! The file's own columns keep their positions, since an import is known by that of its signals. An
//! opened one gives its position to its first member.
//!
//! `search` reads as far into a file as it must to tell which names are paths, `plan` says what those
//! open, and `rows` makes the rows. Most files need nothing, and their rows never come this way.

mod plan;
mod rows;
mod search;
mod share;

pub(super) use plan::Plan;
