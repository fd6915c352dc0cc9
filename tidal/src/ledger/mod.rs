//! The series that are in memory: hot decay scores and warm window counts.
//!
//! ```text
//! Ledger ─ SeriesTables ─ SeriesTable ─┬─ Directory ─┬─ Shard ─┬─ Index       hash → slot number
//!          one version    one for each │             │         └─ SlotMemory  the series
//!          of the schema  signal       │             └─ BloomFilter  the series that are not here
//!                                      ├─ SignalCounts  over all entities, for ratios
//!                                      └─ Leaderboards  for top lists
//! ```
//!
//! Readers take no lock. Changes are made by one thread at a time, through a [`LedgerWriter`], in
//! two ways. A series changes in place, under a seqlock in its [slot]. A change of structure, such
//! as a new schema, a larger index or an eviction, publishes a new copy, and the old one is freed
//! when its last reader is done.
//!
//! The ledger is only a cache: any series can be rebuilt from the cold tier. Two invariants tie
//! them together:
//!
//! - A series that is in memory has every event that has been applied.
//! - A series that exists is in a shard, or in the Bloom filter, or both, unless it has expired.

mod bloom;
mod bucketed_counter;
mod cells;
mod counter;
mod directory;
mod eviction;
mod index;
mod leaderboard;
mod leaderboards;
mod shard;
mod signal_counts;
mod slot;
mod table;
mod tables;
mod writer;

pub use bucketed_counter::{BucketedCounter, CounterSnapshot};

pub(crate) use directory::{Directory, Presence};
pub(crate) use leaderboard::Leaderboard;
pub(crate) use slot::{Series, SlotReader};
pub(crate) use table::SeriesTable;
pub(crate) use tables::SeriesTables;
pub(crate) use writer::{Ledger, LedgerWriter};
