//! The series that are in memory: hot decay scores and warm window counts.
//!
//! Readers take no lock. Changes are made by one thread at a time, through a [`LedgerWriter`].
//! The ledger is only a cache: any series can be rebuilt from the cold tier.

mod arena;
mod bucketed_counter;
mod cells;
mod counter;
mod eviction;
mod filter;
mod index;
mod leaderboard;
mod leaderboards;
mod series;
mod series_update;
mod signal_counts;
mod table;
mod writer;

pub use bucketed_counter::{BucketedCounter, CounterSnapshot};

pub(crate) use leaderboard::Leaderboard;
pub(crate) use series::{Series, SlotReader};
pub(crate) use table::{Directory, Presence, SeriesTable};
pub(crate) use writer::{Ledger, LedgerWriter, SeriesTables};
