//! The store: ordered keys and values in named partitions.
//!
//! [`StorageEngine`] is all that the rest of Tidal knows of it. [`FjallEngine`] keeps the rows in
//! LSM trees on disk, and [`MemoryEngine`] in B-trees in memory. Neither knows what a row means.

mod engine;
mod fjall;
mod memory;

#[cfg(any(test, fuzzing))]
pub(crate) use self::engine::Fill;
pub(crate) use self::engine::{
    Bytes, Inventory, KeyValues, STATE, Sink, StorageEngine, StoreSnapshot,
};
pub(crate) use self::fjall::{Depth, FileCheck, FjallEngine};
pub(crate) use self::memory::MemoryEngine;

#[cfg(test)]
mod tests;
