//! The routes that read series: features, top lists and histories.
//!
//! A read that is past its time is answered without waiting for it. So each looks at the limit
//! between its steps, in order to stop and give its slot back.

use std::fmt::Display;
use std::iter;
use std::str::FromStr;

use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use tidal::{Among, Entity, Features, Period};
use tidal_io::{Cell, History, HistoryOptions, ReadTime, Setting, entity_list};

use super::bodies::{self, Id};
use super::call::Call;
use super::reply::{Reply, Rows};
use crate::failure::{Failure, Outcome};

pub(super) const MAX_FEATURES: usize = 1024;
/// Features are read this many values at a time.
const VALUES_PER_STEP: usize = 4096;
const DEFAULT_TOP: usize = 10;
/// No row of a top list is shorter than this as JSON.
const MIN_ROW_BYTES: usize = 16;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with entities and features")]
struct FeaturesBody<'a> {
    entities: Vec<Id<Entity>>,
    features: Vec<String>,
    #[serde(borrow)]
    at: Option<&'a RawValue>,
    #[serde(borrow)]
    context: Option<&'a RawValue>,
}

pub(super) fn features(call: &Call<'_>) -> Outcome<Reply> {
    let FeaturesBody { entities, features: names, at, context } = bodies::one(call.body())?;
    if !(1..=MAX_FEATURES).contains(&names.len()) {
        return Err(Failure::invalid("give from 1 to 1,024 features"));
    }
    let time = match at {
        Some(at) => time_in_body(at).map_err(|failure| failure.at("at"))?,
        None => ReadTime::Now,
    };
    let context = bodies::context(context).map_err(|failure| failure.at("context"))?;
    let features = time.view(call.db())?.features(&names)?.with_context(&context)?;
    let cell_makers = Vec::from_iter(names.iter().map(|name| Cell::of_feature(name)));
    let header = Vec::from_iter(iter::once("entity").chain(names.iter().map(String::as_str)));

    let mut rows = Rows::new(call, &header);
    for step in entities.chunks(VALUES_PER_STEP / names.len()) {
        call.check_time()?;
        let ids = Vec::from_iter(step.iter().map(|entity| entity.value.id()));
        let mut values = vec![0.0; step.len() * names.len()];
        features.read(&ids, &mut values)?;
        for (entity, row) in step.iter().zip(values.chunks_exact(names.len())) {
            let cells = cell_makers.iter().zip(row).map(|(make_cell, &value)| make_cell(value));
            rows.push(iter::once(Cell::text(&entity.value)).chain(cells))?;
        }
    }
    finish_noting_doubts(rows, &features)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TopParameters {
    feature: String,
    n: Option<String>,
    #[serde(rename = "where")]
    condition: Option<String>,
    except: Option<String>,
    at: Option<String>,
}

pub(super) fn max_top_rows(call: &Call<'_>) -> usize {
    call.options().max_result / MIN_ROW_BYTES
}

pub(super) fn top(call: &Call<'_>) -> Outcome<Reply> {
    let (parameters, context) = call.parameters_and_context()?;
    let TopParameters { feature, n, condition, except, at } = parameters;
    let wanted = match given(n) {
        Some(n) => n.parse().map_err(|_| Failure::invalid("n must be a whole number"))?,
        None => DEFAULT_TOP,
    };
    // This many are already past the limit on a result, so more need not be found.
    let n = wanted.min(max_top_rows(call) + 1);
    let view = parse_in_url("at", at)?.unwrap_or(ReadTime::Now).view(call.db())?;

    let mut among = Among::all().context(context).timeout(call.options().timeout);
    if let Some(list) = given(except) {
        among = among.except(entity_list(&list));
    }
    if let Some(condition) = given(condition) {
        among = among.filter(condition.parse()?);
    }

    let make_cell = Cell::of_feature(&feature);
    let mut rows = Rows::new(call, &["entity", &feature]);
    let list = view.top_list(&feature, n, &among)?;
    rows.caution(list.skipped, &list.notes);
    if !list.mistyped_fields.is_empty() {
        rows.note("mistyped_fields", &json!(list.mistyped_fields));
    }
    for leader in list.leaders {
        rows.push([Cell::text(leader.entity), make_cell(leader.value)])?;
    }
    finish_noting_doubts(rows, &view.features([feature])?)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct HistoryParameters {
    entity: String,
    signal: String,
    by: Option<String>,
    tz: Option<String>,
    from: Option<String>,
    to: Option<String>,
}

pub(super) fn history(call: &Call<'_>) -> Outcome<Reply> {
    let (parameters, context) = call.parameters_and_context()?;
    let HistoryParameters { entity, signal, by, tz, from, to } = parameters;
    let mut options = HistoryOptions::default();
    options.period = match given(by).as_deref() {
        Some("hour") => Period::Hour,
        Some("day") | None => Period::Day,
        Some("week") => Period::Week,
        Some(_) => return Err(Failure::invalid("by must be hour, day or week")),
    };
    options.time_zone = parse_in_url("tz", tz)?;
    options.from = parse_in_url("from", from)?;
    options.to = parse_in_url("to", to)?;
    options.context = context;
    let history = History::read_with_options(call.db(), &entity, &signal, &options)?;

    let mut rows = Rows::new(call, &History::HEADER);
    let spell = |setting: &Setting| match setting {
        Setting::TimeZone => "tz".to_owned(),
        other => other.to_string(),
    };
    rows.caution(0, &Vec::from_iter(history.notes().iter().map(|note| note.spelled(spell))));
    for row in history.rows() {
        rows.push(row)?;
    }
    Ok(rows.finish())
}

fn finish_noting_doubts(mut rows: Rows<'_>, features: &Features) -> Outcome<Reply> {
    for (note, names) in
        [("approximate", features.approximate()?), ("unknown_fields", features.unknown_fields()?)]
    {
        if !names.is_empty() {
            rows.note(note, &json!(names));
        }
    }
    Ok(rows.finish())
}

/// A parameter that is empty has not been given.
fn given(parameter: Option<String>) -> Option<String> {
    parameter.filter(|text| !text.is_empty())
}

fn time_in_body(time: &RawValue) -> Outcome<ReadTime> {
    Ok(bodies::time_text(time)?.parse()?)
}

/// Reads a time or a zone.
fn parse_in_url<T: FromStr<Err: Display>>(
    name: &str,
    parameter: Option<String>,
) -> Outcome<Option<T>> {
    let Some(text) = given(parameter) else { return Ok(None) };
    match text.parse() {
        Ok(value) => Ok(Some(value)),
        Err(error) => {
            // The + of a zone's offset arrives as a space.
            let hint = if text.contains(' ') { " (in a URL, + is written %2B)" } else { "" };
            Err(Failure::invalid(format!("{name}: {error}{hint}")))
        }
    }
}
