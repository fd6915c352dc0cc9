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

mod executor;

mod planner;

mod execute;

mod explain;

mod records;

mod view_statements;

pub(crate) use executor::Executor;
pub(crate) use planner::Force;
pub(crate) use records::RecordFilter;
pub use view_statements::ViewInfo;
