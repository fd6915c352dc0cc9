//! What Tidal is measured beside.

pub mod disk;
pub mod duckdb;
pub mod floor;
pub mod parquet;
pub mod plain;
pub mod redis;
pub mod sqlite;
