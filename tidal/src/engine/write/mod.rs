//! The write path.
//!
//! | Step | Module | Runs on |
//! |---|---|---|
//! | Check a batch, and pack its fields | [`intake`] | The caller's thread, with no lock |
//! | Drop duplicates and puts that change nothing, and make one frame of a group | [`writer`], [`names`], [`records`] | The group's leader, under the writer's lock |
//! | Append the frame to the log, and sync it | [`writer`] | The same |
//! | Make the frame take effect | [`apply`] | The same, and recovery |

pub(super) mod apply;
pub(super) mod intake;
mod names;
pub(super) mod records;
pub(super) mod writer;
