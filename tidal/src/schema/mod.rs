//! The schema as users declare it, and the catalog that numbers and stores it.
//!
//! A [`Schema`] knows signals by name, and says what its author wants. The [`Catalog`] is what a
//! database has: all the schemas that it has been given, merged, with a number for each signal.

mod catalog;
mod declaration;
#[cfg(feature = "serde")]
mod serde_forms;
mod signal;
mod stored;

pub use declaration::{Schema, SchemaBuilder};
pub use signal::Signal;

pub(crate) use catalog::{Catalog, Declared, Gaps, RingGap, SignalId};
