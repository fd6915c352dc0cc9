//! Data in and out of Tidal: files read as events and records, and rows written as JSON or CSV.

mod error;
mod exact;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
#[doc(hidden)]
#[allow(missing_docs, reason = "only the command uses it")]
pub mod input;
mod output;
mod reads;
mod schema_file;
mod terminal;
mod values;

pub use error::{Error, Result};
#[doc(hidden)]
pub use exact::{COLUMN as EXACT_COLUMN, Exact};
#[doc(hidden)]
pub use output::is_formula;
pub use output::{Cell, RowFormat, RowWriter, distinct_names};
pub use reads::{History, ReadTime, entity_list};
pub use schema_file::{SchemaFile, stored_or_new};
pub use values::{Input, json_fields, json_value, parse_time};
