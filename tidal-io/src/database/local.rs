//! The calls, for a database in this process.

use std::path::Path;

use tidal::{Db, Entity, Event, Record, Schema, Stats, StoredRecord, Written};

use super::calls::{Database, PreparedFeatures};
use super::features::LocalFeatures;
use super::requests::{
    EraseOptions, EraseReport, EventsOptions, SchemaChange, SqlOptions, TopOptions,
};
use super::{erasure, queries, series};
use crate::arrow::Table;
use crate::history::HistoryOptions;
use crate::load::{Import, ImportReport, Put, PutReport};
use crate::notes;
use crate::options::{ImportOptions, PutOptions};
use crate::report::{Observer, Result};
use crate::source::Input;

/// `Db::name` is always the database's own method, which comes before a trait's.
impl Database for Db {
    fn schema(&self) -> Result<Schema> {
        Ok(Db::schema(self)?)
    }

    fn change_schema(&self, change: &SchemaChange, observer: &dyn Observer) -> Result<Schema> {
        change.make(self, observer)
    }

    fn write(&self, events: Vec<Event>) -> Result<Written> {
        // The error of an event that is alone speaks of no batch.
        Ok(match <[Event; 1]>::try_from(events) {
            Ok([only]) => Db::write(self, only)?,
            Err(events) => Db::write_batch(self, events)?,
        })
    }

    fn import(
        &self,
        inputs: Vec<Input>,
        options: &ImportOptions,
        observer: &dyn Observer,
    ) -> Result<ImportReport> {
        let before = Db::stats(self)?;
        let mut report = Import::open(inputs, options, observer)?.write(self)?;
        report.notes.extend(notes::on_left_out(&before, &Db::stats(self)?));
        Ok(report)
    }

    fn put(
        &self,
        input: Input,
        options: &PutOptions,
        observer: &dyn Observer,
    ) -> Result<PutReport> {
        let mut report = Put::open(input, options, observer)?.write(self)?;
        Db::flush(self)?;
        report.notes.extend(notes::on_lacked_records(self, &options.kind)?);
        Ok(report)
    }

    fn put_records(&self, records: Vec<Record>) -> Result<Written> {
        Ok(match <[Record; 1]>::try_from(records) {
            Ok([only]) => Db::put(self, only)?,
            Err(records) => Db::commit(self, records.into_iter().collect())?,
        })
    }

    fn record(&self, kind: &str, entity: &Entity) -> Result<Option<StoredRecord>> {
        Ok(Db::record(self, kind, entity)?)
    }

    fn delete_record(&self, kind: &str, entity: &Entity) -> Result<bool> {
        Ok(Db::delete_record(self, kind, entity)?)
    }

    fn features(
        &self,
        names: &[String],
        observer: &dyn Observer,
    ) -> Result<Box<dyn PreparedFeatures>> {
        let features = Db::features(self, names)?;
        observer.note_all(notes::on_features(&features)?);
        Ok(Box::new(LocalFeatures(features)))
    }

    fn top(&self, feature: &str, options: &TopOptions, observer: &dyn Observer) -> Result<Table> {
        queries::top(self, feature, options, observer)
    }

    fn history(
        &self,
        entity: &Entity,
        signal: &str,
        options: &HistoryOptions,
        observer: &dyn Observer,
    ) -> Result<Table> {
        series::history(self, entity, signal, options, observer)
    }

    fn events(
        &self,
        entity: &Entity,
        signal: &str,
        options: &EventsOptions,
        observer: &dyn Observer,
    ) -> Result<Table> {
        series::events(self, entity, signal, options, observer)
    }

    fn all_events(&self, observer: &dyn Observer) -> Result<Table> {
        series::all_events(self, observer)
    }

    fn sql(&self, query: &str, options: &SqlOptions, observer: &dyn Observer) -> Result<Table> {
        queries::sql(self, query, options, observer)
    }

    fn erase(
        &self,
        entities: &[Entity],
        options: &EraseOptions,
        observer: &dyn Observer,
    ) -> Result<EraseReport> {
        erasure::erase(self, entities, options, observer)
    }

    fn backup(&self, destination: &Path) -> Result<()> {
        Ok(Db::backup(self, destination)?)
    }

    fn stats(&self) -> Result<Stats> {
        Ok(Db::stats(self)?)
    }

    fn flush(&self) -> Result<()> {
        Ok(Db::flush(self)?)
    }

    fn checkpoint(&self) -> Result<()> {
        Ok(Db::checkpoint(self)?)
    }

    fn close(&self) -> Result<()> {
        Ok(Db::close(self)?)
    }
}
