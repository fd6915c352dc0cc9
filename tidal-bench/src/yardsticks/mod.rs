//! What Tidal is measured against.

pub mod disk;
pub mod engines;
pub mod floor;
pub mod plain;
