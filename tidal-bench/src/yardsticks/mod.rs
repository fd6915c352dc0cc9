//! What Tidal is measured against.

pub mod disk;
pub mod floor;
pub mod plain;
