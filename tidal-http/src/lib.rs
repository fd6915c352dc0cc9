//! The HTTP service. `server` takes connections, `admission` lets a request in, and `routes` lists
//! what answers it.

mod admission;
mod bodies;
mod connections;
mod failure;
mod guard;
mod metrics;
mod reads;
mod reply;
mod response;
mod routes;
mod server;
mod service;
mod writes;

pub use guard::Guard;
pub use server::serve;
pub use service::{Limits, Service};
