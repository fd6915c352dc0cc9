//! What a derived signal is: a rule that turns each event of its sources into events of its own.
//!
//! ```text
//! click, entity 7, user = ann ─ where ─▶ by ["user", "unnest(item.genres)"] ─┬▶ (ann, comedy)
//!                                                                           └▶ (ann, romance)
//! ```
//!
//! Each *key* is a series of the derived signal, and from there on its events are stored and read as
//! any others are. Everything here is a plain value. The records that a rule reads are found by
//! the `keying` layer.

mod key;

mod rule;

mod origin;

mod events;

pub use events::LeftOut;

pub(crate) use events::DerivedEvents;
pub(crate) use key::{Key, MAX_PARTS, Spread, as_entity, each_key, join_parts};
pub(crate) use origin::{Origin, SourceEvent};
pub(crate) use rule::{Definition, Formula, Input, Part, Rule, id_fields};
