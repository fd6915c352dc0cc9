//! The `tidal` command, run as a user would run it.
#![cfg(test)]

mod aggregates;
mod commands;
mod duckdb;
mod files;
mod ranking;
mod real_files;
mod shell;
