//! Checking the store, and making a damaged one whole.
//!
//! Both rest on the tiers' redundancy: a series' state, its daily rows, its hourly rows and its raw
//! events all count the same events, for as long as each is kept.

pub(super) mod audit;
mod damaged_scan;
mod rebuild;
pub(super) mod salvage;
mod whole_series;
