//! Deleting events, by writing their series again without them.
//!
//! A score or a newest time cannot be subtracted from. So each series that loses an event is worked out
//! afresh, from the raw events that it has left and the rollups of its days before the raw cutoff.
//!
//! ```text
//! checkpoint   … N                        N+1 … M
//!              ━━━━━━━━━━━━━━━━━━━━━━━━━┥ ━━━━━━━━━━━━━━━━━━━━━━━┥
//!              old runs, where tombstones   fresh runs of the writes
//!              hide the touched series      that came meanwhile
//!              + new runs, with just those series
//! ```
//!
//! 1. The caller takes checkpoint N, and finds the events to delete in it.
//! 2. The new runs are written, while writes and checkpoints go on.
//! 3. The caller holds writers up and takes checkpoint M. One ingestion then lists the new runs and
//!    stores the tombstones, with the corrected counts, ids and views. **This is the commit.**
//!
//! It is a job of the [`Merger`](super::Merger), so nothing is folded or expired meanwhile, and one
//! that is cut short leaves only runs that nothing lists. The log has no record of it.

mod selected;

mod version;

mod series;

mod instants;

mod counts;

mod deletion;

pub(crate) use deletion::{Blurred, Committed, CorrectedSeries, Deletion};
pub(crate) use selected::SelectedEvents;
pub(crate) use version::StoreVersion;
