//! An open database: recovery, the write path and checkpoints.

mod checkpoint;
mod core;
mod files;
pub(crate) mod recovery;
mod write;

pub(crate) use self::core::Engine;

pub(crate) use files::folder::{
    Folder, PARTS, Purpose, REPAIRED, create_durably, unfinished_repair,
};
pub(crate) use files::manifest::{MANIFEST, Manifest, SPARE, Spare};
pub(crate) use write::intake::{self, CheckedBatch, ROW_BYTES};
pub(crate) use write::records::hash_of;
