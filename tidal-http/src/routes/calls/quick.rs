//! The calls that have no observer and soon end.

use tidal::Written;

use super::reply;
use crate::failure::Outcome;
use crate::routes::{Call, Reply, bodies};
use crate::wire::arguments::{Events, Nothing, RecordKey, Records, Stop};
use crate::wire::{Greeting, PROTOCOL};

pub(crate) fn greet(call: &Call<'_>) -> Outcome<Reply> {
    Reply::json(&Greeting {
        protocol: PROTOCOL,
        version: env!("CARGO_PKG_VERSION").to_owned(),
        max_question: call.options().max_question(),
        max_result: call.options().max_result,
    })
}

pub(crate) fn stop(call: &Call<'_>) -> Outcome<Reply> {
    let Stop { call: name } = bodies::one(call.body())?;
    reply(Ok(call.running().stop(&name)))
}

pub(crate) fn schema(call: &Call<'_>) -> Outcome<Reply> {
    let Nothing {} = bodies::one(call.body())?;
    reply(call.database().schema())
}

pub(crate) fn stats(call: &Call<'_>) -> Outcome<Reply> {
    let Nothing {} = bodies::one(call.body())?;
    reply(call.database().stats())
}

pub(crate) fn flush(call: &Call<'_>) -> Outcome<Reply> {
    let Nothing {} = bodies::one(call.body())?;
    reply(call.database().flush())
}

pub(crate) fn write(call: &Call<'_>) -> Outcome<Reply> {
    let Events { events } = bodies::one(call.body())?;
    let count = |written: &Written| {
        call.metrics().count_events(written.new as u64, written.duplicates as u64);
    };
    reply(call.database().write(events).inspect(count))
}

pub(crate) fn put_records(call: &Call<'_>) -> Outcome<Reply> {
    let Records { records } = bodies::one(call.body())?;
    reply(call.database().put_records(records))
}

pub(crate) fn record(call: &Call<'_>) -> Outcome<Reply> {
    let RecordKey { kind, entity } = bodies::one(call.body())?;
    reply(call.database().record(&kind, &entity))
}

pub(crate) fn delete_record(call: &Call<'_>) -> Outcome<Reply> {
    let RecordKey { kind, entity } = bodies::one(call.body())?;
    reply(call.database().delete_record(&kind, &entity))
}
