//! The bytes of the store's keys and rows. `docs/format.md` lists them field by field.
//!
//! A new kind of row takes a tag and a key in [`keys`], and a codec here. If checkpoints replace
//! it, that is a [`rows::Body`], which gives it a stamp and the merge with the memtables. A new
//! kind of row is also a new version of the format.

pub(super) mod keys;
pub(super) mod lists;
pub(super) mod meta;
pub(super) mod minutes;
pub(super) mod partitions;
pub(super) mod raw;
pub(super) mod record;
pub(super) mod rows;
pub(super) mod sorted_rows;
pub(super) mod store;
