//! What the client and the routes under `/v1/calls` send each other.
//!
//! ```text
//! a request   its arguments as JSON; for a read or an upload, then a newline and bytes
//! an answer   {"result": …} for a quick call, a matrix for a read, and frames for a long call
//! ```

pub(crate) mod arguments;
pub(crate) mod frames;

use serde::{Deserialize, Serialize};
use tidal_io::Message;

/// It goes up only if a client of the last one would misread an answer.
pub(crate) const PROTOCOL: u32 = 1;

pub(crate) const CALLS_PATH: &str = "/v1/calls";
pub(crate) const BINARY: &str = "application/octet-stream";

/// What a server says of itself, for a client to check and to size its reads by.
#[derive(Serialize, Deserialize)]
pub(crate) struct Greeting {
    pub(crate) protocol: u32,
    pub(crate) version: String,
    /// The largest body of a read, in bytes.
    pub(crate) max_question: usize,
    pub(crate) max_result: usize,
}

/// What a call has returned. A long call has sent its notes as they came, and has none here.
#[derive(Serialize, Deserialize)]
pub(crate) struct Returned<T> {
    pub(crate) result: T,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) notes: Vec<Message>,
}
