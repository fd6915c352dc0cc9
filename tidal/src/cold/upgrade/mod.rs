//! Reading a store of format 1, and writing all that it holds as one of format 2.
//!
//! Format 1 has a row for each series and day, in the same order as a run has them. So each of its
//! partitions becomes one run, in one pass and in bounded memory. The old store is only read.
//!
//! The log is the same in both formats, and is kept. The new store is the old one as of its last
//! committed checkpoint, so that the log goes on from it. [`redone`] says what that takes if the
//! process was killed during the next.

mod rows;

mod redone;

mod convert;

pub(crate) use convert::Upgrade;
pub(super) use rows::{decode_meta, state_value};
