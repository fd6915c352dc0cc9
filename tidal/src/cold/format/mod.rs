//! The bytes of keys and rows.

pub(super) mod keys;
pub(super) mod lists;
pub(super) mod meta;
pub(super) mod partitions;
pub(super) mod raw;
pub(super) mod rows;
pub(super) mod sorted_rows;
