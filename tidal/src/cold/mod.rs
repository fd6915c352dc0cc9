//! Everything that outlives the ledger: series state, raw events, rollups and records.
//!
//! The events of one log segment gather in memory as a [`Generation`], and a checkpoint stores
//! them. Every stored row says which checkpoint wrote it, so a read can tell exactly which
//! generations to add to it, and a checkpoint that is redone counts nothing twice.

mod checkpoint;
mod format;
mod memtable;
mod read;
mod repair;
mod tier;

pub(crate) use checkpoint::view_rows::{ViewId, ViewSink};
pub(crate) use format::meta::LogTotals;
pub(crate) use memtable::records::{FieldOwner, RecordRow};
pub(crate) use memtable::table::Memtables;
pub(crate) use read::cursor::EventCursor;
pub(crate) use read::retention::RetentionBounds;
pub(crate) use read::scan::{Chunk, Feed, ScannedRow};
pub(crate) use read::series::{Daily, SeriesReader};
pub(crate) use read::snapshot::{BaseTable, Selection, Snapshot};
pub(crate) use read::timeline::Timeline;
pub(crate) use repair::audit::Audit;
pub(crate) use repair::salvage::Salvage;
pub(crate) use tier::{ColdTier, Maintenance};
