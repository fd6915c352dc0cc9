//! What the tests and the fuzz targets share: a disk that fails, a workload, and an oracle.
#![cfg_attr(fuzzing, allow(dead_code))]
#![allow(clippy::unwrap_used, reason = "a panic is how it reports a fault")]

pub(crate) mod faulty;
mod faulty_file;
pub mod fuzzing;
pub(crate) mod model;
pub(crate) mod switch;
pub(crate) mod trial;
mod trial_reads;
pub(crate) mod workload;
