//! `/v1/records`: reading, putting and deleting entities' records.

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tidal::{DEFAULT_KIND, Entity, Record};
use tidal_io::Cell;

use super::bodies::{self, Id};
use super::call::Call;
use super::reply::{Reply, Rows};
use crate::failure::Outcome;

/// The parameters that name one record.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RecordKey {
    entity: String,
    kind: Option<String>,
}

impl RecordKey {
    fn kind(&self) -> &str {
        self.kind.as_deref().unwrap_or(DEFAULT_KIND)
    }
}

pub(super) fn get(call: &Call<'_>) -> Outcome<Reply> {
    let key: RecordKey = call.parameters()?;
    let Some(record) = call.db().record(key.kind(), &key.entity)? else {
        return Ok(Rows::new(call, &["entity"]).finish());
    };
    let mut header = vec!["kind", "entity", "updates"];
    let mut row =
        vec![Cell::text(key.kind()), Cell::text(&key.entity), Cell::Count(record.updates)];
    for (name, value) in &record.fields {
        header.push(name);
        row.push(Cell::from(value.clone()));
    }
    let mut rows = Rows::new(call, &header);
    rows.push(row)?;
    Ok(rows.finish())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with an entity and fields")]
struct RecordBody<'a> {
    entity: Id<Entity>,
    kind: Option<String>,
    #[serde(borrow)]
    time: Option<&'a RawValue>,
    #[serde(borrow)]
    fields: Option<&'a RawValue>,
}

impl RecordBody<'_> {
    fn into_record(self) -> Outcome<Record> {
        let mut record = Record::new(self.entity.value);
        if let Some(kind) = self.kind {
            record = record.kind(kind);
        }
        if let Some(time) = self.time {
            record = record.at(bodies::time(time).map_err(|failure| failure.at("its time"))?);
        }
        for (name, value) in bodies::fields(self.fields)? {
            record = record.field(name, value);
        }
        Ok(record)
    }
}

pub(super) fn put(call: &Call<'_>) -> Outcome<Reply> {
    let records = bodies::many(call.body(), "record", RecordBody::into_record)?;
    let written = call.db().commit(records.into_iter().collect())?;
    let mut counts = json!({ "inserted": written.inserted, "replaced": written.replaced });
    if written.versions > 0 {
        counts["versions"] = written.versions.into();
    }
    Reply::json(&counts)
}

pub(super) fn delete(call: &Call<'_>) -> Outcome<Reply> {
    let key: RecordKey = call.parameters()?;
    let existed = call.db().delete_record(key.kind(), &key.entity)?;
    Reply::json(&json!({ "deleted": u64::from(existed) }))
}
