//! `/v1/schema`: the schema file as JSON. A client can add to it, and can delete nothing.

use tidal::Tier;
use tidal_io::SchemaFile;

use super::bodies;
use super::call::Call;
use super::reply::Reply;
use crate::failure::{Failure, Outcome};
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
