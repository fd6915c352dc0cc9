//! Copying the store, checking it, and making a damaged one whole.
//!
//! The last two rest on the tiers' redundancy: a series' state, its daily and hourly rollups and its
//! raw events all count the same folded events, for as long as each is kept. A fresh event is stored
//! only once.

pub(super) mod audit;
mod comparison;
pub(super) mod copy;
mod readable;
mod rebuild;
pub(super) mod salvage;
mod whole_series;
