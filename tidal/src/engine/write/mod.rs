//! The write path.
//!
//! | Step | Module | Runs on |
//! |---|---|---|
//! | Check a batch, and pack it into a few buffers | [`intake`], [`checked`], [`fan_out`] | The caller's thread, with no lock |
//! | Look up its texts and records | [`lookups`], [`known_texts`] | The same |
//! | Make again the lookups that a later frame has overtaken | [`lookups`], [`conflicts`] | The group's leader, under the writer's lock |
//! | Drop duplicates and puts that change nothing, and make one frame of a group | [`writer`], [`names`], [`records`] | The same |
//! | Append the frame to the log, and sync it | [`writer`] | The same |
//! | Work out its derived events, and make it take effect | [`apply`], [`by_signal`] | The same, and recovery |
//!
//! Nothing under the lock allocates for each event: buffers grow, and are kept for the next frame.

pub(super) mod apply;
mod by_signal;
pub(super) mod checked;
mod conflicts;
pub(super) mod erasure;
pub(super) mod fan_out;
pub(super) mod intake;
mod known_texts;
pub(super) mod lookups;
mod names;
mod records;
pub(super) mod writer;
