//! The schema as users declare it, and the catalog that numbers and stores it.

mod catalog;
mod declaration;
#[cfg(feature = "serde")]
mod serde_forms;

pub use declaration::{Schema, SchemaBuilder, Signal};

pub(crate) use catalog::{Catalog, Declared, Gaps, SignalId};
