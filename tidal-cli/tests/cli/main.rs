//! The `tidal` command, run as a user would run it.
#![cfg(test)]

mod commands;
mod files;
mod real_files;
mod shell;
