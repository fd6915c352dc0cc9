//! The `tidal` command. Results go to standard output, and notes and errors to standard error.
//!
//! This is a library only so that its readers can be fuzzed, and promises nothing. A fuzz build
//! leaves out the commands, and with them the network's dependencies.
#![cfg_attr(fuzzing, allow(unused))]

#[cfg(not(fuzzing))]
mod commands;
#[cfg(not(fuzzing))]
mod dispatch;
mod exact;
#[cfg(not(fuzzing))]
mod folder;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(not(fuzzing))]
mod history;
#[cfg(not(fuzzing))]
mod http;
mod input;
mod interrupt;
#[cfg(not(fuzzing))]
mod logging;
mod output;
#[cfg(not(fuzzing))]
mod reading;
#[cfg(not(fuzzing))]
mod remote;
mod schema_file;
#[cfg(test)]
mod surface;
#[cfg(not(fuzzing))]
mod termination;

#[cfg(not(fuzzing))]
#[doc(hidden)]
pub use dispatch::main;
