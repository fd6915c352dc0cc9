//! The calls that are the same on a folder and on a server.
//!
//! `calls` declares them and `requests` has their arguments. `local` answers them for a
//! [`Db`](tidal::Db), and hands each longer one to a file of its own.

mod calls;
mod erasure;
mod features;
mod local;
mod opening;
mod queries;
mod requests;
mod schema_change;
mod series;
mod stopping;

pub use calls::{Database, PreparedFeatures};
pub use opening::{is_blank, open_or_create};
pub use requests::{
    EraseOptions, EraseReport, EventsOptions, Parameter, SchemaChange, SchemaText, SqlOptions,
    TopOptions,
};
