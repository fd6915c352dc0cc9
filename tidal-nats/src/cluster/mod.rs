//! The handle to a cluster: connecting, creating, and what is stored beside the logs.

mod builder;
mod evolve;
mod handle;
mod layout;

pub use self::builder::ClusterBuilder;
pub use self::handle::{Cluster, Note};
pub use self::layout::Layout;
