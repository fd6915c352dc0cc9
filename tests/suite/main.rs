//! Tidal as its users meet it.
#![cfg(test)]

mod answers;
mod backup;
mod concurrency;
mod counter;
mod fixture;
mod kills;
mod memory;
mod opening;
mod operators;
mod ranking;
mod records;
mod schema;
mod spill;
mod sql_errors;
mod tiers;
mod views;
mod writing;
