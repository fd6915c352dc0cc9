//! Putting rows in groups, and giving the groups back in order of key.

mod combine;
mod feeder;
mod head;
mod loader;
mod table;

pub(super) use combine::Combiner;
pub(super) use feeder::{Feeder, Groups};
pub(super) use head::{Group, Head};
pub(super) use loader::Loader;
pub(super) use table::Table;
