//! Ordered keys and values in named partitions: the trait, and its memory and fjall backends.

mod engine;
mod fjall_directory;
mod fjall_engine;
mod fjall_files;
mod fjall_salvage;
mod fjall_snapshot;
mod memory_engine;

pub(crate) use engine::{
    Bytes, Fill, Inventory, KeyValues, SCAN_ONLY, Sink, StorageEngine, StoreSnapshot,
};
pub(crate) use fjall_engine::FjallEngine;
pub(crate) use fjall_files::{Depth, FileCheck};
pub(crate) use memory_engine::MemoryEngine;

#[cfg(test)]
mod tests;
