//! The store on disk.

mod check;
mod directory;
mod engine;
mod salvage;
mod snapshot;

pub(crate) use check::{Depth, FileCheck};
pub(crate) use engine::FjallEngine;
