//! Backup, verification and repair.
//!
//! None of them changes a damaged file. A repair builds a new database beside the old one, and
//! only then moves it into place:
//!
//! ```text
//! verify ──> findings ──> draft ──> audit of the draft ──> swap
//!            which files  repair.draft/                    repair.ready/, then removed-N/
//!            are sound
//! ```
//!
//! These modules deal in files. What can be saved of the rows is decided in the cold tier, by
//! [`Salvage`](crate::cold::Salvage). Each module here uses only those before it.

mod backup;

mod verify;

mod log_salvage;

mod draft;

mod swap;

mod plan;

pub use plan::Repair;
pub use verify::Verification;
