//! The routes that write. Each answers once its change is durable.

use hyper::StatusCode;
use serde::Deserialize;
use serde_json::json;
use tidal::DEFAULT_KIND;
use tidal::Entity;
use tidal_io::SchemaFile;

use super::bodies::{self, EventBody, Named, RecordBody};
use super::failure::{Failure, Outcome};
use super::reads::{self, RecordKey};
use super::reply::Reply;
use super::service::Call;

/// Each takes a sync of its own.
const MAX_ERASURES: usize = 1000;

pub(super) fn events(call: &Call<'_>) -> Outcome<Reply> {
    let written = call.db().write_batch(bodies::many(call.body, "event", EventBody::event)?)?;
    call.service.metrics.count_events(written);
    Reply::json(&json!({ "new": written.new, "duplicates": written.duplicates }))
}

pub(super) fn records(call: &Call<'_>) -> Outcome<Reply> {
    let records = bodies::many(call.body, "record", RecordBody::record)?;
    let written = call.db().commit(records.into_iter().collect())?;
    Reply::json(&json!({ "inserted": written.inserted, "replaced": written.replaced }))
}

pub(super) fn delete_record(call: &Call<'_>) -> Outcome<Reply> {
    let key: RecordKey = call.parameters()?;
    let (kind, entity) = key.parts();
    Reply::json(&json!({ "deleted": u64::from(call.db().delete_record(kind, entity)?) }))
}

pub(super) fn erase(call: &Call<'_>) -> Outcome<Reply> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "an object with entities")]
    struct Body {
        entities: Vec<Named<Entity>>,
        kind: Option<String>,
    }
    let Body { entities, kind } = bodies::one(call.body)?;
    if entities.len() > MAX_ERASURES {
        return Err(Failure::invalid("give at most 1,000 entities"));
    }
    let erase = |Named(entity): &Named<Entity>| {
        call.db().erase_of_kind(kind.as_deref().unwrap_or(DEFAULT_KIND), entity).map(u64::from)
    };
    Reply::json(&json!({ "erased": entities.iter().map(erase).sum::<Result<u64, _>>()? }))
}

pub(super) fn schema(call: &Call<'_>) -> Outcome<Reply> {
    let (file, stored) =
        (bodies::one::<SchemaFile>(call.body)?.named("the schema"), call.db().schema()?);
    let wanted = file.retention(stored.retention())?;
    if let Some(tier) = [tidal::Tier::Raw, tidal::Tier::Hourly, tidal::Tier::Daily]
        .into_iter()
        .find(|&tier| wanted.of(tier) < stored.retention().of(tier))
    {
        return Err(Failure::invalid(format!(
            "it would shorten {tier} retention, which deletes data; only `tidal schema --keep-{tier}` does that"
        )));
    }
    call.db().extend_schema(&file.schema(&stored, Some(wanted))?)?;
    reads::schema(call)
}

pub(super) fn backup(call: &Call<'_>) -> Outcome<Reply> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "an object with a name")]
    struct Body {
        name: String,
    }
    let Some(folder) = &call.service.backups else {
        let message = "backups are off; start the server with --backups DIR";
        return Err(Failure::new(StatusCode::FORBIDDEN, "forbidden", message));
    };
    let Body { name } = bodies::one(call.body)?;
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if !(1..=128).contains(&name.len()) || name.starts_with('.') || !name.bytes().all(is_plain) {
        return Err(Failure::invalid(
            "a backup's name is up to 128 letters, digits, -, _ and dots, and no dot comes first",
        ));
    }
    call.db().backup(folder.join(&name))?;
    Reply::json(&json!({ "name": name }))
}
