//! Everything that outlives the ledger: series state, raw events, and hourly and daily rollups.
//!
//! The events of one log segment gather in memory as a [`Generation`], and a checkpoint stores
//! them. Every stored row says which checkpoint wrote it, so a read can tell exactly which
//! generations to add to it, and a checkpoint that is redone counts nothing twice.

mod archive;
mod backfill;
mod checkpoint;
mod expiry;
mod generation;
mod helper;
mod keys;
mod lists;
mod meta;
mod packer;
mod partitions;
mod purge;
mod raw;
mod rows;
mod run;
mod store;

pub(crate) use archive::{Archive, Horizon};
pub(crate) use generation::{Frozen, Recent};
pub(crate) use store::{Cold, Turn};
