//! Running statements: choosing an access path for a plan, and following it.
//!
//! All reading of the database is done before a statement returns. What is left in its [`Rows`] is
//! a stream over memory and temporary files, which holds no snapshot and no lock.
//!
//! [`Rows`]: super::rows::Rows

// Each of these uses only those before it.
mod scan;

mod output;

mod from_view;

mod watch;

mod executor;

mod notes;

mod planner;

mod execute;

mod explain;

mod records;

mod deleted_events;
mod record_filter;

mod view_statements;

pub(crate) use deleted_events::{EventFilter, Matches};
pub(crate) use executor::Executor;
pub(crate) use planner::Force;
pub(crate) use record_filter::RecordFilter;
pub use view_statements::ViewInfo;
