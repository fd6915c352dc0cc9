//! The harness that the tests and the fuzz targets share. It finds faults in three ways.
//!
//! | Way | Modules | What says that an answer is right |
//! |---|---|---|
//! | Random steps | `trial`, `trial_reads` | `model` and `model_answers`, a plain list of events |
//! | A fault at a chosen call | `faulty`, `faulty_file`, `switch` | A run of `workload` with no fault |
//! | Edited bytes and arbitrary text | `fuzzing`, `image` | It may be an error, but never a panic |
//!
//! Start with `model`, which is the shortest statement of what the database should do. `keyed` adds
//! derived signals, versions of records and expiry to the first two ways.
#![cfg_attr(fuzzing, allow(dead_code))]
#![allow(clippy::unwrap_used, reason = "a panic is how it reports a fault")]

mod condition;
pub(crate) mod deletes;
pub(crate) mod faulty;
mod faulty_file;
pub mod fuzzing;
pub(crate) mod image;
pub(crate) mod keyed;
pub(crate) mod model;
pub(crate) mod model_answers;
pub(crate) mod switch;
pub(crate) mod trial;
mod trial_reads;
mod trial_zones;
pub(crate) mod workload;
