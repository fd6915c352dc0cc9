//! The cold tier: series state, raw events, rollups and records, in the store and on their way there.
//!
//! It is the top half of an LSM tree. The events of one log segment gather in a memtable. A
//! checkpoint makes that immutable and flushes it to the store, where fjall does the rest.
//!
//! ```text
//! frames ─▶ active memtable ─ freeze ─▶ immutable memtable ─ flush ─▶ store
//!                  └──────────────────────────┴───────────────────────────┴─▶ snapshot ─▶ reads
//! ```
//!
//! A flush rewrites rows in several partitions, and cannot do so atomically. So every stored row is
//! stamped with the checkpoint that wrote it. From the stamp a read can tell exactly which
//! memtables to add to the row, and a flush that is redone can tell what it has already done.
//!
//! The cold tier knows nothing of the ledger. Each module here uses only those before it.

mod format;

mod memtable;

mod tier;

mod read;

mod checkpoint;

mod repair;

pub(crate) use checkpoint::cached_states::CachedStates;
pub(crate) use checkpoint::views::ViewSink;
pub(crate) use format::keys::ViewId;
pub(crate) use format::meta::LogTotals;
pub(crate) use format::record::{FieldOwner, RecordRow};
pub(crate) use memtable::writer::MemtableWriter;
pub(crate) use read::changes::Changes;
pub(crate) use read::cursor::{EventCursor, TimedWeight};
pub(crate) use read::retention::RetentionBounds;
pub(crate) use read::scan::{Chunk, Feed, TableSnapshot};
pub(crate) use read::selection::{BaseTable, ScannedRow, Selection};
pub(crate) use read::series::{Daily, SeriesReader};
pub(crate) use read::snapshot::Snapshot;
pub(crate) use read::timeline::Timeline;
pub(crate) use repair::audit::Audit;
pub(crate) use repair::salvage::Salvage;
pub(crate) use tier::{ColdTier, Maintenance};
