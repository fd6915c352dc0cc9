//! An HTTP server for a [Tidal](tidal) database, which a service starts on its own [`Db`](tidal::Db),
//! and a [`Client`] for it.
//!
//! It has the routes of `tidal serve`: writes, features, top lists, SQL, backups and metrics.
//! `GET /openapi.json` describes them. It runs on threads of its own, so the service needs no async
//! runtime, and goes on using the database meanwhile.
//!
//! ```
//! use tidal::{Db, Event, Schema, Signal};
//! use tidal_http::Server;
//!
//! let schema = Schema::builder().signal(Signal::new("view")).build()?;
//! let db = Db::builder().schema(schema).in_memory()?;
//! db.write(Event::new("view", "kettle"))?;
//!
//! // Port 0 takes any free port.
//! let server = Server::builder().listen(([127, 0, 0, 1], 0)).start(&db)?;
//! let url = format!("http://{}/v1/top?feature=view.count.all", server.address());
//! # let client = ureq::Agent::from(ureq::Agent::config_builder().proxy(None).build());
//! let leaders = client.get(url).call()?.body_mut().read_to_string()?;
//! assert_eq!(leaders, r#"{"rows":[{"entity":"kettle","view.count.all":1}]}"#);
//!
//! server.shutdown();
//! db.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The server changes nothing in the process: it handles no signal, prints nothing, and reads the
//! limit on open files without raising it. Warnings go to [`tracing`].

// A request goes down this list, and each module uses only those below it.
//
//   server        the handle, and the thread that owns the runtime
//   connections   sockets, within the limit on open files
//   admission     access, lanes, sizes and time limits; then a thread for the route
//   routes        a plain blocking function for each route
//   response, frame_body, failure, metrics, options, error
//   wire          what the routes under /v1/calls and `client` send each other

mod admission;
mod builder;
mod client;
mod connections;
mod error;
mod failure;
mod frame_body;
mod metrics;
mod options;
mod response;
mod routes;
mod server;
mod wire;

pub use builder::ServerBuilder;
pub use client::Client;
pub use error::Error;
pub use options::Advice;
pub use server::{Server, Shutdown};

/// The OpenAPI description of the routes, which `GET /openapi.json` gives.
pub const OPENAPI: &str = routes::OPENAPI;
