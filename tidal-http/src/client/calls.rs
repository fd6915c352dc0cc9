//! The request for each call of a database.

use std::path::Path;
use std::sync::Arc;

use tidal::{Entity, Event, Record, Schema, Stats, StoredRecord, Written};
use tidal_io::transfer::Outgoing;
use tidal_io::{
    Database, EraseOptions, EraseReport, EventsOptions, HistoryOptions, ImportOptions,
    ImportReport, Input, Observer, PreparedFeatures, PutOptions, PutReport, Result, SchemaChange,
    SqlOptions, Table, TopOptions,
};

use super::errors::invalid;
use super::features::RemoteFeatures;
use super::link::{reading, writing};
use super::{Client, upload};
use crate::wire::arguments::{
    Backup, Erasure, Events, FeatureList, Nothing, RecordKey, Records, Series, Sql, Top,
};

impl Database for Client {
    fn schema(&self) -> Result<Schema> {
        self.link.call(reading("schema"), &Nothing {}, &())
    }

    fn change_schema(&self, change: &SchemaChange, observer: &dyn Observer) -> Result<Schema> {
        self.link.call(writing("change_schema"), change, observer)
    }

    fn write(&self, events: Vec<Event>) -> Result<Written> {
        check_each(&events, "event", Event::check)?;
        self.link.call(writing("write"), &Events { events }, &())
    }

    fn import(
        &self,
        inputs: Vec<Input>,
        options: &ImportOptions,
        observer: &dyn Observer,
    ) -> Result<ImportReport> {
        let files = Outgoing::all(inputs, observer)?;
        upload::send(&self.link, writing("import"), &files, options, &[], observer)?
            .into_result(observer)
    }

    fn put(
        &self,
        input: Input,
        options: &PutOptions,
        observer: &dyn Observer,
    ) -> Result<PutReport> {
        let files = [Outgoing::one(input, observer)?];
        upload::send(&self.link, writing("put"), &files, options, &[], observer)?
            .into_result(observer)
    }

    fn put_records(&self, records: Vec<Record>) -> Result<Written> {
        check_each(&records, "record", Record::check)?;
        self.link.call(writing("put_records"), &Records { records }, &())
    }

    fn record(&self, kind: &str, entity: &Entity) -> Result<Option<StoredRecord>> {
        let key = RecordKey { kind: kind.to_owned(), entity: entity.clone() };
        self.link.call(reading("record"), &key, &())
    }

    fn delete_record(&self, kind: &str, entity: &Entity) -> Result<bool> {
        let key = RecordKey { kind: kind.to_owned(), entity: entity.clone() };
        self.link.call(writing("delete_record"), &key, &())
    }

    fn features(
        &self,
        names: &[String],
        observer: &dyn Observer,
    ) -> Result<Box<dyn PreparedFeatures>> {
        let list = FeatureList { features: names.to_vec() };
        let names = self.link.call(reading("features"), &list, observer)?;
        Ok(Box::new(RemoteFeatures { link: Arc::clone(&self.link), names }))
    }

    fn top(&self, feature: &str, options: &TopOptions, observer: &dyn Observer) -> Result<Table> {
        let top = Top { feature: feature.to_owned(), options: options.clone() };
        self.link.table(reading("top"), &top, observer)
    }

    fn history(
        &self,
        entity: &Entity,
        signal: &str,
        options: &HistoryOptions,
        observer: &dyn Observer,
    ) -> Result<Table> {
        let series = Series { entity: entity.clone(), signal: signal.to_owned(), options };
        self.link.table(reading("history"), &series, observer)
    }

    fn events(
        &self,
        entity: &Entity,
        signal: &str,
        options: &EventsOptions,
        observer: &dyn Observer,
    ) -> Result<Table> {
        let series = Series { entity: entity.clone(), signal: signal.to_owned(), options };
        self.link.table(reading("events"), &series, observer)
    }

    fn all_events(&self, observer: &dyn Observer) -> Result<Table> {
        self.link.table(reading("all_events"), &Nothing {}, observer)
    }

    fn sql(&self, query: &str, options: &SqlOptions, observer: &dyn Observer) -> Result<Table> {
        let first_word = query.split_whitespace().next();
        let is_select = first_word.is_some_and(|word| word.eq_ignore_ascii_case("select"));
        let target = if is_select { reading("sql") } else { writing("sql") };
        let statement = Sql { query: query.to_owned(), options: options.clone() };
        self.link.table(target, &statement, observer)
    }

    fn erase(
        &self,
        entities: &[Entity],
        options: &EraseOptions,
        observer: &dyn Observer,
    ) -> Result<EraseReport> {
        let erasure = Erasure { entities: entities.to_vec(), options: options.clone() };
        self.link.call(writing("erase"), &erasure, observer)
    }

    fn backup(&self, destination: &Path) -> Result<()> {
        let name = destination.to_string_lossy().into_owned();
        self.link.call(writing("backup"), &Backup { name }, &())
    }

    fn stats(&self) -> Result<Stats> {
        self.link.call(reading("stats"), &Nothing {}, &())
    }

    // This and a checkpoint change no answer, so they are as safe to repeat as a read.
    fn flush(&self) -> Result<()> {
        self.link.call(reading("flush"), &Nothing {}, &())
    }

    fn checkpoint(&self) -> Result<()> {
        self.link.call(reading("checkpoint"), &Nothing {}, &())
    }

    fn close(&self) -> Result<()> {
        self.link.close()
    }
}

/// A bad event or record has no form in JSON, so it is refused here, in the database's own words.
fn check_each<T>(batch: &[T], noun: &str, check: fn(&T) -> Result<(), tidal::Error>) -> Result<()> {
    if let [only] = batch {
        return Ok(check(only)?);
    }
    for (index, item) in batch.iter().enumerate() {
        if let Err(cause) = check(item) {
            let number = index + 1;
            return Err(invalid(format!(
                "{noun} {number} of the batch (index {index}) is refused: {cause}"
            )));
        }
    }
    Ok(())
}
