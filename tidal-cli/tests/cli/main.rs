//! The `tidal` command, run as a user would run it.
#![cfg(test)]

mod aggregates;
mod commands;
mod duckdb;
mod export;
mod files;
mod forms;
mod parquet;
#[cfg(target_os = "linux")]
mod process;
mod ranking;
mod real_files;
mod repair;
mod repeats;
mod shell;
