//! Tidal as its users meet it.
#![cfg(test)]

mod answers;
mod backup;
mod columns;
mod concurrency;
mod counter;
mod damage;
mod definitions;
mod deletes;
mod derived;
mod expiry;
mod fan_out;
mod fixture;
mod formats;
mod full_disk;
mod kills;
mod layers;
mod memory;
mod opening;
mod operators;
mod ranking;
mod records;
mod repair;
mod replicas;
mod schema;
mod serde;
mod spill;
mod sql_errors;
mod surface;
mod tiers;
mod views;
mod writing;
