//! An open database: recovery, the write path, checkpoints and changes of schema.
//!
//! [`Engine`] owns the parts and lends each only what it needs. The parts, in [`files`], [`write`]
//! and [`pacer`], know nothing of it. Each module here uses only those before it.
//!
//! Locks are taken in this order: the set of views, the schema, filling, merging, maintenance, the writer, the ledger, the cold
//! tier's state, a memtable's contents, a signal's leaderboards.

mod options;

mod files;

mod write;

mod pacer;

mod parts;

mod commit;

mod checkpoints;

mod expiry;

mod merges;

mod backfill;

mod schema_change;

mod delete;

pub(crate) mod upgrade;

pub(crate) mod recovery;

mod threads;

pub(crate) use delete::Deleted;
pub(crate) use files::announcement::announce;
pub(crate) use files::envelope::Format;
pub(crate) use files::folder::{
    Folder, PARTS, Purpose, REPAIRED, UPGRADED_STORE, create_durably, unfinished_repair,
};
pub(crate) use files::manifest::{MANIFEST, Manifest, SPARE, Spare};
pub(crate) use options::{Options, UpgradeObserver};
pub(crate) use parts::{Engine, QueryLimits};
pub(crate) use threads::RunningEngine;
pub(crate) use write::checked::hash_of;
pub(crate) use write::intake::ROW_BYTES;
