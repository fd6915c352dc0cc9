//! All that changes the store.

pub(super) mod backfill;
pub(super) mod expiry;
pub(super) mod flush;
pub(super) mod packer;
pub(super) mod parallel;
pub(super) mod purge;
pub(super) mod view_rows;
