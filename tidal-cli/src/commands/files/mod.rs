//! What the commands that read and write files share: the command line's side of `tidal-io`.

mod cluster;
mod flags;
mod terminal;

pub(super) use cluster::NatsCluster;
pub(super) use flags::{KeyFlags, ReadFlags, TimeFlags};
pub(super) use terminal::{Terminal, print_notes, with_flags};
