//! The vocabulary of every other layer: entities, time, windows, events, records and errors, and
//! the arithmetic of buckets and decay.
//!
//! Everything here is a plain value. Nothing touches a file or takes a lock.

mod batch;
mod clock;
pub(crate) mod codec;
mod columns;
mod context;
mod decay;
pub(crate) mod detail;
mod entity;
mod error;
mod event;
pub(crate) mod fields;
pub mod limits;
mod packed;
mod record;
mod retention;

#[cfg(feature = "serde")]
pub(crate) mod serde_forms;
pub(crate) mod span;
mod tally;
mod tier;
mod time;
mod value;
mod versions;
mod window;

pub use batch::{Batch, Written};
pub use clock::{Clock, ManualClock, SystemClock};
pub use columns::{Cells, EventColumns};
pub use context::Context;
pub use decay::HalfLife;
pub use entity::{DEFAULT_KIND, Entity, EntityId};
pub use error::{Error, Remedy};
pub use event::{Event, StoredEvent};
pub use record::{Record, StoredRecord};
pub use retention::{Keep, Retention};
pub use tier::Tier;
pub use time::Timestamp;
pub use value::{Value, ValueRef};
pub use window::Window;

pub(crate) use batch::{Action, RecordChange, Scope};
pub(crate) use decay::Scores;
pub(crate) use entity::{EntityRef, first_128_bits};
pub(crate) use error::{IoContext, Result};
pub(crate) use event::EventRef;
pub(crate) use limits::check_word;
pub(crate) use packed::{Extent, PackedEvent};
pub(crate) use tally::Tally;
pub(crate) use tier::{ByTier, Cutoffs};
pub(crate) use time::{Day, Grain, Minute};
pub(crate) use versions::{Version, Versions};
pub(crate) use window::Buckets;
