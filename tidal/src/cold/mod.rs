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
pub(crate) use format::meta::Standing;
pub(crate) use memtable::records::{Carrier, RecordRow};
pub(crate) use memtable::table::Recent;
pub(crate) use read::cursor::Walk;
pub(crate) use read::retention::Horizon;
pub(crate) use read::scan::{Chunk, Fact, Feed};
pub(crate) use read::series::{Archive, Daily};
pub(crate) use read::snapshot::{Selection, Snapshot, Stock};
pub(crate) use read::timeline::Timeline;
pub(crate) use repair::audit::Audit;
pub(crate) use repair::salvage::Salvage;
pub(crate) use tier::{Cold, Turn};
