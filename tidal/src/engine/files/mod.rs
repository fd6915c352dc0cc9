//! The database's folder, and the small files that say what it must hold.

pub(super) mod announcement;
pub(super) mod envelope;
pub(super) mod folder;
pub(super) mod manifest;
