//! A series as a plain value, which the ledger and the cold tier share.

mod fingerprint;
mod layout;
mod rings;
mod state;

pub(crate) use fingerprint::Fingerprint;
pub(crate) use layout::Layout;
pub(crate) use rings::{Ring, RingSizes, WindowStart};
pub(crate) use state::{SeriesState, Totals};
