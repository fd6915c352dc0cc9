//! The write path: check, admit, log and apply.

pub(super) mod apply;
pub(crate) mod intake;
pub(super) mod names;
pub(super) mod presence;
pub(super) mod records;
pub(super) mod writer;
