//! JSON objects, one after another or in an array.
//!
//! The keys of nested objects are joined with dots, and an array stays JSON text. serde_json checks
//! each value but does not build it, so that a number keeps its digits.

mod fields;
mod object;
mod rows;
mod syntax;

pub use fields::{json_fields, json_value};
pub(super) use rows::{read_rows, starts_like_json};
