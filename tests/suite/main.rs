//! Tidal as its users meet it.
#![cfg(test)]

mod answers;
mod concurrency;
mod counter;
mod fixture;
mod kills;
mod memory;
mod opening;
mod schema;
mod tiers;
mod writing;
