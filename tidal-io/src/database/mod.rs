//! The calls that are the same on a folder and on a server.
//!
//! `calls` declares them and `requests` has their arguments. The other files answer them for a
//! [`Db`](tidal::Db).

mod calls;
mod requests;

pub use calls::{Database, PreparedFeatures};
pub use requests::{
    EraseOptions, EraseReport, EventsOptions, Parameter, SchemaChange, SchemaText, SqlOptions,
    TopOptions,
};
