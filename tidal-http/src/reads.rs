//! The routes that read.

use clap::ValueEnum;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tidal::DEFAULT_KIND;
use tidal::{Column, Entity, EntityId, Features};
use tidal_io::SchemaFile;
use tidal_io::json_value;

use super::bodies::{self, Named};
use super::failure::{Failure, Outcome};
use super::reply::{Reply, Rows};
use super::service::Call;
use crate::history::{self, By};
use crate::output::Cell;
use crate::reading::{Ranking, Time};

const MAX_FEATURES: usize = 1024;
/// The time limit is looked at after this many values.
const VALUES_AT_ONCE: usize = 4096;

pub(super) fn features(call: &Call<'_>) -> Outcome<Reply> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "an object with entities and features")]
    struct Body<'a> {
        entities: Vec<Named<Entity>>,
        features: Vec<String>,
        #[serde(borrow)]
        at: Option<&'a RawValue>,
    }
    let Body { entities, features: names, at } = bodies::one(call.body)?;
    if !(1..=MAX_FEATURES).contains(&names.len()) {
        return Err(Failure::invalid("give from 1 to 1,024 features"));
    }
    let features = bodies::read_time(at)?.view(call.db())?.features(&names)?;
    let kinds = Vec::from_iter(names.iter().map(|name| Cell::of_feature(name)));
    let mut rows = Rows::new(call, &[&["entity".to_owned()], &names[..]].concat());
    for entities in entities.chunks(VALUES_AT_ONCE / names.len()) {
        call.check_time()?;
        let mut values = vec![0.0; entities.len() * names.len()];
        features.read(&Vec::from_iter(entities.iter().map(|entity| entity.0.id())), &mut values)?;
        for (entity, values) in entities.iter().zip(values.chunks_exact(names.len())) {
            let cells = kinds.iter().zip(values).map(|(cell, &value)| cell(value));
            rows.push([Cell::text(&entity.0)].into_iter().chain(cells))?;
        }
    }
    noting_approximate(rows, &features)
}

fn noting_approximate(rows: Rows, features: &Features) -> Outcome<Reply> {
    let names = features.approximate()?;
    Ok(rows.finish_with((!names.is_empty()).then(|| ("approximate", json!(names)))))
}

pub(super) fn top(call: &Call<'_>) -> Outcome<Reply> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Parameters {
        feature: String,
        n: Option<String>,
        r#where: Option<String>,
        except: Option<String>,
        at: Option<String>,
    }
    let Parameters { feature, n, r#where, except, at } = call.parameters()?;
    let n = given(n)
        .map_or(Ok(10), |n| n.parse().map_err(|_| Failure::invalid("n must be a whole number")))?;
    let except = Vec::from_iter(given(except));
    let (condition, view) = (given(r#where), time("at", at)?.unwrap_or(Time::Now).view(call.db())?);
    // No row is shorter than this, so any more would pass the limit on a result.
    let n = usize::min(n, call.service.limits.result_bytes() / 16);
    let (mut rows, cell) = (Rows::new(call, &["entity", &feature]), Cell::of_feature(&feature));
    for tidal::Ranked { entity, value, .. } in
        (Ranking { feature: &feature, n, condition: condition.as_deref(), except: &except })
            .among(&view, tidal::Among::all().timeout(call.service.limits.timeout))?
    {
        rows.push([Cell::text(entity), cell(value)])?;
    }
    noting_approximate(rows, &view.features([feature])?)
}

/// A parameter that is empty has not been given.
fn given(parameter: Option<String>) -> Option<String> {
    parameter.filter(|text| !text.is_empty())
}

fn time(name: &str, parameter: Option<String>) -> Outcome<Option<Time>> {
    let Some(text) = given(parameter) else { return Ok(None) };
    let hint = if text.contains(' ') { " (in a URL, + is written %2B)" } else { "" };
    text.parse().map(Some).map_err(|error| Failure::invalid(format!("{name}: {error}{hint}")))
}

pub(super) fn history(call: &Call<'_>) -> Outcome<Reply> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Parameters {
        entity: String,
        signal: String,
        by: Option<String>,
        from: Option<String>,
        to: Option<String>,
    }
    let Parameters { entity, signal, by, from, to } = call.parameters()?;
    let by = given(by).map_or(Ok(By::Day), |by| By::from_str(&by, false));
    let by = by.map_err(|_| Failure::invalid("by must be hour or day"))?;
    let mut rows = Rows::new(call, &history::HEADER);
    for bucket in
        history::read(call.db(), &entity, &signal, by, [time("from", from)?, time("to", to)?])?
    {
        rows.push(history::row(&bucket))?;
    }
    Ok(rows.finish())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RecordKey {
    entity: String,
    kind: Option<String>,
}

impl RecordKey {
    pub(super) fn parts(&self) -> (&str, EntityId) {
        (self.kind.as_deref().unwrap_or(DEFAULT_KIND), (&self.entity).into())
    }
}

pub(super) fn record(call: &Call<'_>) -> Outcome<Reply> {
    let key: RecordKey = call.parameters()?;
    let (kind, entity) = key.parts();
    let Some(record) = call.db().record(kind, entity)? else {
        return Ok(Rows::new(call, &["entity"]).finish());
    };
    let names = record.fields.iter().map(|(name, _)| name.as_str());
    let mut rows =
        Rows::new(call, &Vec::from_iter(["kind", "entity", "updates"].into_iter().chain(names)));
    let own = [Cell::text(kind), Cell::text(&key.entity), Cell::Count(record.updates)];
    rows.push(own.into_iter().chain(record.fields.into_iter().map(|(_, value)| value.into())))?;
    Ok(rows.finish())
}

pub(super) fn schema(call: &Call<'_>) -> Outcome<Reply> {
    Reply::json(&SchemaFile::of(&call.db().schema()?))
}

pub(super) fn sql(call: &Call<'_>) -> Outcome<Reply> {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields, expecting = "an object with a query")]
    struct Body<'a> {
        query: String,
        #[serde(borrow)]
        params: Option<Vec<&'a RawValue>>,
    }
    let Body { query, params } = bodies::one(call.body)?;
    let mut sql = call.db().sql(query).timeout(call.service.limits.timeout);
    for (nth, json) in params.into_iter().flatten().enumerate() {
        let value = json_value(json)
            .map_err(|error| Failure::invalid(format!("parameter {}: {error}", nth + 1)))?;
        sql = match json.get().parse::<u64>() {
            Ok(number) => sql.bind(number),
            Err(_) => sql.bind(value),
        };
    }
    let found = sql.run()?;
    let (mut rows, skipped) = (
        Rows::new(call, &Vec::from_iter(found.columns().iter().map(Column::name))),
        found.skipped(),
    );
    for (nth, row) in found.enumerate() {
        // A statement that changes something has done so by now, and has at most one row.
        if nth > 0 {
            call.check_time()?;
        }
        rows.push(row?.into_values().into_iter().map(Cell::from))?;
    }
    Ok(rows.finish_with((skipped > 0).then(|| ("skipped", json!(skipped)))))
}

pub(super) fn health(call: &Call<'_>) -> Outcome<Reply> {
    match call.db().stats()?.failure {
        // This route needs no token, and the cause names files.
        Some(_) => Err(Failure::unavailable(
            "writes have stopped until the server is restarted; any write says why",
        )),
        None => Reply::json(&json!({ "status": "ok" })),
    }
}
