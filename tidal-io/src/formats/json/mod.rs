//! JSON objects, one after another or in an array, which may itself be within an object.
//!
//! The keys of nested objects are joined with dots, and an array stays JSON text. serde_json checks
//! each value but does not build it, so that a number keeps its digits.

mod envelope;
mod fields;
mod object;
mod rows;
mod syntax;
mod walker;

pub(super) use envelope::Envelope;
pub use fields::{json_fields, json_value};
pub(super) use rows::{read_rows, starts_like_json};
pub(super) use syntax::{Member, Object, depth_of, elements_of, with_nan_as_null, write_value};
