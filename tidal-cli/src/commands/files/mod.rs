//! What the commands that read and write files share: the command line's side of `tidal-io`.

mod cluster;
mod flags;
mod terminal;

pub(super) use cluster::NatsCluster;
pub(super) use flags::{KeyFlags, ReadFlags, TimeFlags, flag_for};
pub use terminal::print_notes;
pub(super) use terminal::{Terminal, with_flags};
