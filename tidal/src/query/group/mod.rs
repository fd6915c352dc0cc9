//! Putting rows in groups, and giving the groups back in order of key.

mod combine;
mod grouper;
mod slot_filler;
mod state;
mod table;

pub(super) use combine::Combiner;
pub(super) use grouper::{Feeder, Groups};
pub(super) use slot_filler::Loader;
pub(super) use state::{Group, Head};
pub(super) use table::Table;
