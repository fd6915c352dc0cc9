//! The bytes of the store's keys and rows. `docs/format.md` lists them field by field.
//!
//! There are two kinds of partition. The state partition has small rows that are replaced, such as
//! records, each with a tag in [`keys`]. Every other holds [`runs`], which are never changed.
//!
//! A new thing to keep for each series is a [`summaries::Summary`], and runs of it. Anything new
//! that is stored is also a new version of the format.

pub(super) mod block;
pub(super) mod damaged_scan;
pub(super) mod erasures;
pub(super) mod filter;
pub(super) mod hashes;
pub(super) mod key_rows;
pub(super) mod keys;
pub(super) mod meta;
pub(super) mod minutes;
pub(super) mod outputs;
pub(super) mod partitions;
pub(super) mod record;
pub(super) mod run_writer;
pub(super) mod runs;
pub(super) mod sorted_rows;
pub(super) mod store;
pub(super) mod summaries;
