//! `/v1/schema` is the schema file as JSON. A client can add to it, and can take nothing from it.
//! `/v1/rebuild` fills a derived signal again.

use hyper::StatusCode;
use serde::Deserialize;
use serde_json::{Map, json};
use tidal::Tier;
use tidal_io::{SchemaFile, lost_by_rebuild};

use super::bodies;
use super::call::Call;
use super::reply::Reply;
use crate::failure::{Failure, Outcome};
use crate::metrics::left_out_by_cause;
use crate::options::Advice;

pub(super) fn get(call: &Call<'_>) -> Outcome<Reply> {
    Reply::json(&SchemaFile::of(&call.db().schema()?))
}

pub(super) fn extend(call: &Call<'_>) -> Outcome<Reply> {
    let file = bodies::one::<SchemaFile>(call.body())?.named("the schema");
    let stored = call.db().schema()?;
    let retention = file.retention(stored.retention())?;
    for tier in [Tier::Raw, Tier::Hourly, Tier::Daily] {
        if retention.of(tier) < stored.retention().of(tier) {
            let advice = call.advice(Advice::ShortenRetention(tier));
            let message =
                format!("it would shorten {tier} retention, which deletes data; {advice}");
            return Err(Failure::invalid(message));
        }
    }
    call.db().extend_schema(&file.schema(&stored, Some(retention))?)?;
    get(call)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a signal")]
struct RebuildBody {
    signal: String,
    /// Whether to go on if that loses history.
    #[serde(default)]
    yes: bool,
}

pub(super) fn rebuild(call: &Call<'_>) -> Outcome<Reply> {
    let RebuildBody { signal, yes } = bodies::one(call.body())?;
    if let Some(cutoff) = lost_by_rebuild(call.db(), &signal)?
        && !yes
    {
        let message = format!(
            "rebuilding {signal} would lose its history before {cutoff}, since those raw events \
             have expired; to do that, add \"yes\": true"
        );
        return Err(Failure::new(StatusCode::CONFLICT, "would_lose_history", message));
    }
    call.db().rebuild_signal(&signal)?;

    let Some(stats) = call.db().stats()?.signals.into_iter().find(|each| each.name == signal)
    else {
        return Err(Failure::invalid(format!("{signal} has been dropped meanwhile")));
    };
    let causes = left_out_by_cause(stats.left_out.unwrap_or_default());
    let left_out = Map::from_iter(causes.map(|(cause, events)| (cause.to_owned(), events.into())));
    let since = stats.since.map(|time| time.to_string());
    Reply::json(&json!({ "events": stats.events, "since": since, "left_out": left_out }))
}
