//! What the tests and the fuzz targets share: a disk that fails, a workload, and an oracle.
#![cfg_attr(fuzzing, allow(dead_code))]
#![allow(clippy::unwrap_used, reason = "a panic is how it reports a fault")]

pub(super) mod faulty;
mod faulty_file;
pub mod fuzzing;
pub(super) mod model;
pub(super) mod switch;
pub(super) mod trial;
mod trial_reads;
pub(super) mod workload;
