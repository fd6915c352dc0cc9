//! Reading stored rows together with the memtables.

pub(super) mod cursor;
pub(super) mod retention;
pub(super) mod scan;
pub(super) mod series;
pub(super) mod snapshot;
pub(super) mod timeline;
