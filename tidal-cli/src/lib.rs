//! The `tidal` command. Results go to standard output, and notes and errors to standard error.

mod commands;
mod dispatch;
mod folder;
mod history;
#[path = "../../tidal-http/src/lib.rs"]
mod http;
mod interrupt;
mod logging;
mod output;
mod reading;
mod remote;
#[cfg(test)]
mod surface;
mod termination;

#[doc(hidden)]
pub use dispatch::main;
