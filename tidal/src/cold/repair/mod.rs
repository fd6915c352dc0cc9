//! Checking the store, and making a damaged one whole.

pub(super) mod audit;
pub(super) mod damaged_scan;
pub(super) mod gather;
pub(super) mod rebuild;
pub(super) mod salvage;
