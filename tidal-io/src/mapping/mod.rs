//! From typed cells to events, records and a join's rows: which column has which role, and what a row then is.
//!
//! A row that cannot be mapped gives an error that names its place, and the pass goes on. [`BadRows`]
//! gathers those, to refuse the file or to say what was left out.

mod bad_rows;
mod columns;
mod describe;
mod events;
mod exact;
mod fields;
mod follow;
mod identity;
mod key;
mod labels;
mod open;
mod records;
mod roles;
mod sample;
mod signals;
mod time;

pub(crate) use bad_rows::BadRows;
pub(crate) use columns::ID_COLUMN;
pub(crate) use describe::describe;
pub(crate) use events::{EventFile, EventRow};
pub(crate) use exact::{EXACT_COLUMN, Exact};
pub(crate) use identity::{Identity, SignalSource};
pub(crate) use labels::{GivenColumns, LabelColumns};
pub(crate) use open::open_sheet;
pub(crate) use records::{RecordFile, RecordRow};
pub(crate) use time::doubtful_times_note;
