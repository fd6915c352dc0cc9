//! How the model's public types are written and read under the `serde` feature.
//!
//! A format that people read, such as JSON or TOML, gets the spellings of the schema file and of
//! HTTP. A binary format such as postcard does not say what type comes next, so there every field
//! is written, and a value that has several types is an enum.
//!
//! Two rules hold for every type: what is read back equals what was written, and reading refuses
//! what the type's own constructor or check would. Binary formats go by position, so the order of
//! the fields and variants here is a promise.

mod events;
pub(super) mod field_map;
mod names;
mod optional;
mod spans;
mod values;

pub(crate) use optional::Optional;
