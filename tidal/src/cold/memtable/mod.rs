//! What has been logged but not yet stored.

pub(super) mod records;
pub(super) mod table;
