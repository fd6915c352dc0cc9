//! The file calls of the log and the manifest, on a real disk or in memory.

mod files;
mod memory;

pub(crate) use files::{Disk, DiskFile, FolderSync, RealDisk};
pub(crate) use memory::MemoryDisk;
