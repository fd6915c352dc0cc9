//! The series that are in memory: hot decay scores and warm window counts.
//!
//! Readers take no lock. Changes are made by one thread at a time, through a [`Scribe`].
//! The ledger is only a cache: any series can be rebuilt from the cold tier.

mod arena;
mod board;
mod bucketed_counter;
mod cells;
mod counter;
mod eviction;
mod filter;
mod index;
mod overall;
mod reach;
mod scribe;
mod series;
mod series_update;
mod state;
mod table;

pub use bucketed_counter::{BucketedCounter, CounterSnapshot};

pub(crate) use board::Board;
pub(crate) use filter::Fingerprint;
pub(crate) use overall::Overall;
pub(crate) use reach::{Reach, Since};
pub(crate) use scribe::{Ledger, Scribe, Tables};
pub(crate) use series::{Series, View};
pub(crate) use state::{SeriesState, Totals};
pub(crate) use table::{Directory, Layout, Presence, Table};
