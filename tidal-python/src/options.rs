//! The keywords of each call, as the options that the database takes.

use pyo3::prelude::*;
use pyo3::types::PyMapping;
use tidal::{DEFAULT_KIND, Entity, Event, Period, Record};
use tidal_io::{
    DecimalMark, EraseOptions, EventsOptions, HistoryOptions, ImportOptions, JoinOptions,
    KeyOptions, Parameter, PutOptions, ReadOptions, ReadTime, SchemaChange, SchemaText, SqlOptions,
    TopOptions,
};

use crate::arguments::{
    Arguments, choice, count, list, names, number, pairs, parsed, seconds, text,
};
use crate::{entities, values};

pub(crate) fn kind(arguments: &Arguments<'_>) -> PyResult<String> {
    Ok(arguments.get("kind", text)?.unwrap_or_else(|| DEFAULT_KIND.to_owned()))
}

pub(crate) fn event(arguments: &Arguments<'_>) -> PyResult<Event> {
    let signal = arguments.required("signal", text)?;
    let mut event = Event::new(signal, arguments.required("entity", entities::one::<Entity>)?);
    if let Some(time) = arguments.get("time", values::time)? {
        event = event.at(time);
    }
    if let Some(weight) = arguments.get("weight", number)? {
        event = event.weight(weight);
    }
    if let Some(id) = arguments.get("id", entities::one::<Entity>)? {
        event = event.id(id.to_string());
    }
    for (name, value) in arguments.get("fields", values::fields)?.unwrap_or_default() {
        event = event.field(name, value);
    }
    Ok(event)
}

/// One of the dicts of a batch, whose keys Python has not checked.
pub(crate) fn event_of_batch(given: &Bound<'_, PyAny>) -> PyResult<Event> {
    let arguments = Arguments::of(given)?;
    arguments.only(&["signal", "entity", "time", "weight", "id", "fields"])?;
    event(&arguments)
}

pub(crate) fn record(arguments: &Arguments<'_>) -> PyResult<Record> {
    let entity = arguments.required("entity", entities::one::<Entity>)?;
    let mut record = Record::new(entity).kind(kind(arguments)?);
    if let Some(time) = arguments.get("time", values::time)? {
        record = record.at(time);
    }
    for (name, value) in arguments.required("fields", values::fields)? {
        record = record.field(name, value);
    }
    Ok(record)
}

/// All but a schema that is in a file, which is read with the GIL released.
pub(crate) fn schema_change(arguments: &Arguments<'_>) -> PyResult<SchemaChange> {
    let mut change = SchemaChange::default();
    if let Some(text) = arguments.get("schema_toml", text)? {
        change.apply = Some(SchemaText::Toml { name: "the schema".to_owned(), text });
    }
    if let Some(text) = arguments.get("schema_json", text)? {
        change.apply = Some(SchemaText::Json(text));
    }
    change.keep_raw = arguments.get("keep_raw", parsed)?;
    change.keep_hourly = arguments.get("keep_hourly", parsed)?;
    change.keep_daily = arguments.get("keep_daily", parsed)?;
    change.drop_signal = arguments.get("drop_signal", names)?.unwrap_or_default();
    change.drop_half_life = arguments.get("drop_half_life", names)?.unwrap_or_default();
    change.rebuild = arguments.get("rebuild", names)?.unwrap_or_default();
    change.yes = arguments.flag("yes")?;
    Ok(change)
}

fn read(arguments: &Arguments<'_>) -> PyResult<ReadOptions> {
    let marks = [("point", DecimalMark::Point), ("comma", DecimalMark::Comma)];
    let mut options = ReadOptions::default();
    options.encoding = arguments.get("encoding", parsed)?;
    options.decimal = arguments.get("decimal", choice(&marks))?;
    options.skip_bad = arguments.flag("skip_bad")?;
    options.columns = arguments.get("columns", |given| list(given, text))?.unwrap_or_default();
    options.delimiter = arguments.get("delimiter", text)?;
    options.types = arguments.get("types", |given| pairs(given, parsed))?.unwrap_or_default();
    options.filter = arguments.get("where", text)?;
    Ok(options)
}

/// Several columns that have one role, as the options spell them.
fn with_commas(given: &Bound<'_, PyAny>) -> PyResult<String> {
    Ok(names(given)?.join(","))
}

fn key(arguments: &Arguments<'_>, entity: Vec<String>) -> PyResult<KeyOptions> {
    let mut options = KeyOptions::default();
    options.time = arguments.get("time", with_commas)?;
    options.entity = entity;
    options.time_zone = arguments.get("tz", parsed)?;
    options.time_format = arguments.get("time_format", parsed)?;
    Ok(options)
}

pub(crate) fn import(arguments: &Arguments<'_>) -> PyResult<ImportOptions> {
    let mut options = ImportOptions::default();
    options.read = read(arguments)?;
    options.key = key(arguments, arguments.get("entity", names)?.unwrap_or_default())?;
    options.signal = arguments.get("signal", text)?;
    options.signal_name = arguments.get("signal_name", text)?;
    options.weight = arguments.get("weight", text)?;
    options.id = arguments.get("id", with_commas)?;
    options.no_id = arguments.flag("no_id")?;
    options.rename_signals =
        arguments.get("rename_signals", |given| pairs(given, text))?.unwrap_or_default();
    options.kind = kind(arguments)?;
    options.again = arguments.flag("again")?;
    options.only_new = arguments.flag("only_new")?;
    options.replace = arguments.flag("replace")?;
    Ok(options)
}

pub(crate) fn put(arguments: &Arguments<'_>) -> PyResult<PutOptions> {
    let key = key(arguments, arguments.required("entity", names)?)?;
    let mut options = PutOptions::new(key.entity);
    options.read = read(arguments)?;
    options.kind = kind(arguments)?;
    options.time = key.time;
    options.time_zone = key.time_zone;
    options.time_format = key.time_format;
    Ok(options)
}

pub(crate) fn join(arguments: &Arguments<'_>) -> PyResult<JoinOptions> {
    let mut options = JoinOptions::default();
    options.read = read(arguments)?;
    options.key = key(arguments, arguments.get("entity", columns_by_kind)?.unwrap_or_default())?;
    Ok(options)
}

fn columns_by_kind(given: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    if given.cast::<PyMapping>().is_err() {
        return names(given);
    }
    let columns = pairs(given, text)?.into_iter();
    Ok(columns.map(|(kind, column)| format!("{kind}={column}")).collect())
}

pub(crate) fn top(arguments: &Arguments<'_>) -> PyResult<TopOptions> {
    let mut options = TopOptions::default();
    options.n = usize::try_from(arguments.required("n", count)?).unwrap_or(usize::MAX);
    options.at = arguments.get("at", values::read_time)?.unwrap_or(ReadTime::Now);
    options.filter = arguments.get("where", text)?;
    options.except = arguments.entities("exclude")?;
    options.context = arguments.get("context", values::context)?.unwrap_or_default();
    options.timeout = arguments.get("timeout", seconds)?;
    Ok(options)
}

pub(crate) fn history(arguments: &Arguments<'_>) -> PyResult<HistoryOptions> {
    let periods = [("hour", Period::Hour), ("day", Period::Day), ("week", Period::Week)];
    let mut options = HistoryOptions::default();
    options.period = arguments.required("by", choice(&periods))?;
    options.time_zone = arguments.get("tz", parsed)?;
    options.from = arguments.get("start", values::read_time)?;
    options.to = arguments.get("end", values::read_time)?;
    options.context = arguments.get("context", values::context)?.unwrap_or_default();
    Ok(options)
}

pub(crate) fn events(arguments: &Arguments<'_>) -> PyResult<EventsOptions> {
    let mut options = EventsOptions::default();
    options.from = arguments.get("start", values::read_time)?;
    options.to = arguments.get("end", values::read_time)?;
    Ok(options)
}

pub(crate) fn sql(arguments: &Arguments<'_>) -> PyResult<SqlOptions> {
    let mut options = SqlOptions::default();
    options.params = arguments.get("params", |given| list(given, parameter))?.unwrap_or_default();
    options.scan = arguments.flag("scan")?;
    options.view = arguments.get("view", text)?;
    options.timeout = arguments.get("timeout", seconds)?;
    Ok(options)
}

fn parameter(given: &Bound<'_, PyAny>) -> PyResult<Parameter> {
    match given.extract::<u64>() {
        Ok(number) if i64::try_from(number).is_err() => Ok(Parameter::Unsigned(number)),
        _ => values::value(given).map(Parameter::Value),
    }
}

pub(crate) fn erase(arguments: &Arguments<'_>) -> PyResult<EraseOptions> {
    let mut options = EraseOptions::default();
    options.kind = kind(arguments)?;
    options.compact = arguments.flag("compact")?;
    Ok(options)
}
