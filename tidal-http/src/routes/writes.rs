//! Events, erasures and backups. Each route answers once its change is durable.

use std::path::PathBuf;

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tidal::{DEFAULT_KIND, Entity, Event};
use tidal_io::mentions_of;

use super::bodies::{self, Id};
use super::call::Call;
use super::reply::Reply;
use crate::failure::{Failure, Outcome};
use crate::options::Advice;

/// Each erasure takes a sync of its own.
const MAX_ERASURES: usize = 1000;
const MAX_BACKUP_NAME_BYTES: usize = 128;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a signal and an entity")]
struct EventBody<'a> {
    signal: String,
    entity: Id<Entity>,
    #[serde(borrow)]
    time: Option<&'a RawValue>,
    weight: Option<&'a RawValue>,
    id: Option<Id<String>>,
    fields: Option<&'a RawValue>,
}

impl EventBody<'_> {
    fn into_event(self) -> Outcome<Event> {
        let mut event = Event::new(self.signal, self.entity.value);
        if let Some(time) = self.time {
            event = event.at(bodies::time(time).map_err(|failure| failure.at("its time"))?);
        }
        if let Some(weight) = self.weight {
            let not_a_number = |_| Failure::invalid("its weight is not a number");
            event = event.weight(weight.get().parse().map_err(not_a_number)?);
        }
        if let Some(id) = self.id {
            event = event.id(id.value);
        }
        for (name, value) in bodies::fields(self.fields)? {
            event = event.field(name, value);
        }
        Ok(event)
    }
}

pub(super) fn events(call: &Call<'_>) -> Outcome<Reply> {
    let events = bodies::many(call.body(), "event", EventBody::into_event)?;
    let written = call.db().write_batch(events)?;
    call.metrics().count_events(written.new as u64, written.duplicates as u64);
    Reply::json(&json!({ "new": written.new, "duplicates": written.duplicates }))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with entities")]
struct EraseBody {
    entities: Vec<Id<Entity>>,
    kind: Option<String>,
}

pub(super) fn erase(call: &Call<'_>) -> Outcome<Reply> {
    let EraseBody { entities, kind } = bodies::one(call.body())?;
    if entities.len() > MAX_ERASURES {
        return Err(Failure::invalid("give at most 1,000 entities"));
    }
    let kind = kind.as_deref().unwrap_or(DEFAULT_KIND);
    // Counting the mentions would take a scan, which belongs in the lane of queries.
    let names = Vec::from_iter(entities.iter().map(|entity| entity.value.to_string()));
    let mentions = mentions_of(call.db(), kind, &names)?;
    let mut erased = 0;
    for entity in &entities {
        if call.db().erase_of_kind(kind, &entity.value)? {
            erased += 1;
        }
    }
    let mut answer = json!({ "erased": erased });
    if let Some(condition) = mentions {
        answer["mentions"] = condition.into();
    }
    Reply::json(&answer)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a name")]
struct BackupBody {
    name: String,
}

pub(super) fn backup(call: &Call<'_>) -> Outcome<Reply> {
    // A server that makes no backups says so, whatever the body has.
    all_backups(call)?;
    let BackupBody { name } = bodies::one(call.body())?;
    call.db().backup(backup_folder(call, &name)?)?;
    Reply::json(&json!({ "name": name }))
}

fn all_backups<'a>(call: &Call<'a>) -> Outcome<&'a PathBuf> {
    let Some(folder) = &call.options().backups else {
        let advice = call.advice(Advice::TurnOnBackups);
        return Err(Failure::forbidden(format!("backups are off; {advice}")));
    };
    Ok(folder)
}

/// Where the backup of this name goes.
pub(super) fn backup_folder(call: &Call<'_>, name: &str) -> Outcome<PathBuf> {
    let folder = all_backups(call)?;
    if !is_plain_name(name) {
        return Err(Failure::invalid(
            "a backup's name is up to 128 letters, digits, -, _ and dots, and no dot comes first",
        ));
    }
    Ok(folder.join(name))
}

/// Such a name cannot lead out of the folder for backups.
fn is_plain_name(name: &str) -> bool {
    (1..=MAX_BACKUP_NAME_BYTES).contains(&name.len())
        && !name.starts_with('.')
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}
