//! What has been logged but not yet stored.
//!
//! Each segment of the log has a memtable. Frames are applied to the active one. When its segment
//! ends it becomes immutable, and stays readable until its checkpoint has committed. There is at
//! most one immutable memtable, so the memtables are exactly the segments after the last checkpoint.
//!
//! Unlike a usual memtable this one is not sorted. Events are only appended, which is all that a
//! write pays for, and is what lets a snapshot be a length and not a copy.

pub(super) mod contents;
pub(super) mod field_names;
mod index;
pub(super) mod set;
pub(super) mod state_rows;
pub(super) mod table;
pub(super) mod writer;
