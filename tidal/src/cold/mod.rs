//! The cold tier: series state, raw events, rollups and records, in the store and on their way there.
//!
//! It is an LSM tree that merges by addition. The events of one log segment gather in a memtable. A
//! checkpoint writes them as one sorted run, and nothing else of their series, so its cost follows
//! its events. Once enough have gathered, a *fold* adds them to the series' states and files them by
//! day, as raw events and as rollups.
//!
//! ```text
//! frames ─▶ memtables ─ checkpoint ─▶ fresh runs ─ fold ─▶ states, raw, hourly, daily
//!               │                      │ ▲ merge             │ ▲ merge, expiry
//!               └──────────────────────┴─────────────────────┴─▶ snapshot ─▶ reads
//! ```
//!
//! Each event is in just one of those three places, and a read adds them up. No run is ever changed,
//! and none counts until the checkpoint's row lists it. So every step is atomic, and one that is cut
//! short leaves only runs that nothing reads.
//!
//! The cold tier knows nothing of the ledger. Each module here uses only those before it.

mod columns;

mod format;

mod memtable;

mod tier;

mod read;

mod checkpoint;

mod merge;

mod delete;

mod upgrade;

mod repair;

pub(crate) use checkpoint::views::ViewSink;
pub(crate) use delete::{
    Blurred, Committed, CorrectedSeries, Deletion, SelectedEvents, StoreVersion,
};
pub(crate) use format::hashes::NumberedHash;
pub(crate) use format::keys::ViewId;
pub(crate) use format::meta::LogTotals;
pub(crate) use format::record::{FieldOwner, RecordRow};
pub(crate) use memtable::writer::MemtableWriter;
pub(crate) use read::changes::Changes;
pub(crate) use read::event_cursor::{EventCursor, TimedWeight};
pub(crate) use read::key_rows::KeySearch;
pub(crate) use read::retention::RetentionBounds;
pub(crate) use read::scan::{Chunk, Feed, TableSnapshot};
pub(crate) use read::selection::{BaseTable, ScannedRow, Selection};
pub(crate) use read::series::{Daily, SeriesReader};
pub(crate) use read::snapshot::Snapshot;
pub(crate) use read::timeline::Timeline;
pub(crate) use read::versions::ErasedThrough;
pub(crate) use repair::audit::Audit;
pub(crate) use repair::copy::StoreCopy;
pub(crate) use repair::salvage::{OldStore, Salvage};
pub(crate) use tier::{ColdTier, Maintenance, Merger};
pub(crate) use upgrade::Upgrade;

#[cfg(any(test, fuzzing))]
pub(crate) use format::block::read_any_block;
