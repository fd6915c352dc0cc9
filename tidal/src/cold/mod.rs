//! Everything that outlives the ledger: series state, raw events, rollups and records.
//!
//! The events of one log segment gather in memory as a [`Generation`], and a checkpoint stores
//! them. Every stored row says which checkpoint wrote it, so a read can tell exactly which
//! generations to add to it, and a checkpoint that is redone counts nothing twice.

mod archive;
mod audit;
mod backfill;
mod checkpoint;
mod expiry;
mod feeds;
mod gather;
mod generation;
mod helper;
mod horizon;
mod keys;
mod lists;
mod meta;
mod packer;
mod partitions;
mod purge;
mod raw;
mod rebuild;
mod records;
mod remains;
mod rows;
mod run;
mod salvage;
mod snapshot;
mod store;
mod timeline;
mod view_rows;
mod walk;

pub(crate) use archive::{Archive, Daily};
pub(crate) use audit::Audit;
pub(crate) use feeds::{Chunk, Fact, Feed};
pub(crate) use generation::{Frozen, Recent};
pub(crate) use horizon::Horizon;
pub(crate) use meta::Standing;
pub(crate) use records::{Carrier, RecordRow};
pub(crate) use salvage::Salvage;
pub(crate) use snapshot::{Selection, Snapshot, Stock};
pub(crate) use store::{Cold, Turn};
pub(crate) use timeline::Timeline;
pub(crate) use view_rows::{ViewId, ViewSink};
pub(crate) use walk::Walk;
