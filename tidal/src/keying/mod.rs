//! Working out keys: for an event as it is written, and for a candidate as it is read.
//!
//! Both evaluate the same [rule](crate::derived::Rule) with the same code, so a read looks where the
//! writes have counted. They differ only in what the names mean:
//!
//! | Name | For an event | For a read |
//! |---|---|---|
//! | `entity` | Its entity | The candidate |
//! | A field | Its field | The context's |
//! | `KIND.FIELD` | The record in force at its time | That at the time of the read |
//!
//! Each module here uses only those before it.

mod record_cache;

mod evaluate;

mod event_parts;

mod deriver;

mod finder;

pub(crate) use deriver::{Deriver, Horizons, SignalDeriver};
pub(crate) use evaluate::{PendingRows, RecordReader};
pub(crate) use event_parts::EventParts;
pub(crate) use finder::{BoundKeys, KeyFinder, KeyRoom, Keys, Request, Subject, entity_in_context};
pub(crate) use record_cache::{Projection, RecordCache, RecordColumn};
