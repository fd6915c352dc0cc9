//! Backup, verification and repair.

mod backup;
mod draft;
mod log_salvage;
mod verify;

pub use draft::Repair;
pub use verify::Verification;
