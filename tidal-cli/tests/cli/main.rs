//! The `tidal` command, run as a user would run it.
#![cfg(test)]

mod aggregates;
#[cfg(target_os = "linux")]
mod cluster;
mod commands;
#[cfg(target_os = "linux")]
mod daemon;
mod deleting;
mod derived;
mod duckdb;
mod export;
mod files;
mod forms;
#[cfg(target_os = "linux")]
mod http;
mod importing_again;
mod joining;
mod misleading;
mod parquet;
#[cfg(target_os = "linux")]
mod parquet_memory;
#[cfg(target_os = "linux")]
mod process;
mod ranking;
mod real_files;
mod repair;
mod repeats;
mod shapes;
mod shell;
mod types;
