//! A series as a plain value, which the ledger and the cold tier share.

mod fingerprint;
mod layout;
mod layouts;
mod rings;
mod state;
mod summary;

pub(crate) use fingerprint::Fingerprint;
pub(crate) use layout::Layout;
pub(crate) use layouts::Layouts;
pub(crate) use rings::{Ring, RingSizes, WindowStart};
pub(crate) use state::{SeriesState, Totals};
pub(crate) use summary::SignalSummary;
