//! Choosing a route for a plan, and running it.

mod engine;
mod explain;
mod from_view;
mod output;
mod record_filter;
mod route;
mod scan;
mod statements;

pub(crate) use engine::Executor;
pub(crate) use record_filter::RecordFilter;
pub(crate) use route::Force;
pub use statements::ViewInfo;
