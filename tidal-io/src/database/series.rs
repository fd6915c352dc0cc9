//! Histories and raw events.

use std::ops::Bound;

use tidal::{Db, Entity, Signal, Value};

use super::requests::EventsOptions;
use crate::arrow::{Table, TableBuilder};
use crate::export::{EventTable, expired_before, table_of_all_events};
use crate::history::{History, HistoryOptions};
use crate::output::{Column, ValueType};
use crate::reads::ReadSpan;
use crate::report::{Observer, Result};
use crate::schema_file::stored_or_new;

pub(super) fn history(
    db: &Db,
    entity: &Entity,
    signal: &str,
    options: &HistoryOptions,
    observer: &dyn Observer,
) -> Result<Table> {
    let history = History::read_with_options(db, &entity.to_string(), signal, options)?;
    observer.note_all(history.notes().iter().cloned());
    if history.buckets().is_empty() {
        note_no_events(entity, signal, observer);
    }
    let types = [ValueType::Time, ValueType::Int, ValueType::Float];
    let columns = History::HEADER.into_iter().zip(types);
    let mut table = TableBuilder::new(columns.map(|(name, of)| Column::new(name, of)).collect());
    for bucket in history.buckets() {
        table.push(vec![bucket.time.into(), Value::Int(bucket.count as i64), bucket.sum.into()])?;
    }
    table.finish(observer)
}

pub(super) fn events(
    db: &Db,
    entity: &Entity,
    signal: &str,
    options: &EventsOptions,
    observer: &dyn Observer,
) -> Result<Table> {
    let ReadSpan { from, to } = ReadSpan::resolve(db, options.from, options.to)?;
    let [start, end] = [from, to].map(|time| time.map_or(Bound::Unbounded, Bound::Included));
    let events = db.events(entity, signal, (start, end))?;
    if from.is_none() {
        note_expired(db, observer)?;
    }
    if events.is_empty() {
        note_no_events(entity, signal, observer);
    }
    let signal = stored_or_new(&db.schema()?, signal);
    let mut table = EventTable::new();
    for event in events {
        table.push(&signal, entity, event)?;
    }
    table.finish(observer)
}

pub(super) fn all_events(db: &Db, observer: &dyn Observer) -> Result<Table> {
    let table = table_of_all_events(db, observer)?;
    note_expired(db, observer)?;
    if db.schema()?.signals().iter().any(Signal::is_derived) {
        let note = "derived signals have no events here; their schema works them out from these";
        observer.note(&note.into());
    }
    Ok(table)
}

fn note_no_events(entity: &Entity, signal: &str, observer: &dyn Observer) {
    let entity = entity.to_string();
    observer.note(&format!("{entity:?} has no {signal} events in that time").into());
}

fn note_expired(db: &Db, observer: &dyn Observer) -> Result<()> {
    if let Some(cutoff) = expired_before(&db.stats()?) {
        let note = format!(
            "raw events before {cutoff} have expired and are not here, though they still count in \
             scores and rollups"
        );
        observer.note(&note.into());
    }
    Ok(())
}
