//! Choosing a route for a plan, and running it.

mod execute;
mod explain;
mod from_view;
mod output;
mod planner;
mod records;
mod scan;
mod view_statements;

pub(crate) use execute::Executor;
pub(crate) use planner::Force;
pub(crate) use records::RecordFilter;
pub use view_statements::ViewInfo;
