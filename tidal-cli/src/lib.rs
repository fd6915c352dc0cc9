//! The `tidal` command. Results go to standard output, and notes and errors to standard error.
//!
//! The work is done by the libraries: `tidal`, `tidal-io`, `tidal-http` and `tidal-nats`. This crate
//! has what only a command knows of: flags, the terminal, signals and exit statuses. `dispatch` picks
//! a module of `commands`, and the other modules are what those share.

mod commands;
mod dispatch;
mod folder;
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
