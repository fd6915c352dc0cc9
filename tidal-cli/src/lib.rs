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
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
mod input;
mod interrupt;
mod output;
mod schema_file;

#[cfg(not(fuzzing))]
#[doc(hidden)]
pub use dispatch::main;
