//! What the server says of itself: its health, its metrics and its description.

use serde_json::json;

use super::call::Call;
use super::reply::Reply;
use crate::failure::{Failure, Outcome};
use crate::metrics;
use crate::response::JSON;

pub(crate) const OPENAPI: &str = include_str!("openapi.json");

pub(super) fn health(call: &Call<'_>) -> Outcome<Reply> {
    if call.db().stats()?.failure.is_some() {
        // The cause is left out, because it names files and this route needs no token.
        let message = "writes have stopped until the server is restarted; any write says why";
        return Err(Failure::unavailable(message));
    }
    Reply::json(&json!({ "status": "ok" }))
}

pub(super) fn metrics(call: &Call<'_>) -> Outcome<Reply> {
    let text = call.metrics().encode(&call.db().stats()?).map_err(Failure::internal)?;
    Ok(Reply { content_type: metrics::CONTENT_TYPE, body: text.into_bytes() })
}

pub(super) fn openapi(_: &Call<'_>) -> Outcome<Reply> {
    Ok(Reply { content_type: JSON, body: OPENAPI.into() })
}
