//! A file read as entities' records.

use tidal::{Entity, Record, Timestamp};

use super::columns::ColumnPicker;
use super::describe::{describe, describe_entity};
use super::fields::{FieldColumn, require_clear_numbers};
use super::time::{RowTime, default_latest};
use crate::formats::{Flow, Row, Wanted};
use crate::options::PutOptions;
use crate::report::{Error, Observer, Result, Setting, Step, message};
use crate::scalars::times::TimeReader;
use crate::source::Input;
use crate::survey::Sheet;

pub(crate) struct RecordFile<'a> {
    sheet: Sheet<'a>,
    entity: Vec<usize>,
    /// It has one if each row is a version.
    time: Option<RowTime>,
    /// A row after this is in the future.
    latest: Timestamp,
    fields: Vec<FieldColumn>,
    kind: String,
    /// For fields that the file says are times.
    field_times: TimeReader,
}

/// One row of a file, as a record.
pub(crate) struct RecordRow {
    pub(crate) record: Record,
    /// Whether the zone's clocks skipped or repeated its time.
    pub(crate) has_doubtful_time: bool,
    /// About how much room it takes in a batch.
    pub(crate) bytes: usize,
}

impl<'a> RecordFile<'a> {
    pub(crate) fn open(
        input: Input,
        options: &PutOptions,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        if options.entity.is_empty() {
            let cause = message!("name the column of entities with ", Setting::Entity);
            return Err(Error::invalid(cause));
        }
        // A bad kind is refused once, and not for each row.
        Record::new(0).kind(&options.kind).check()?;

        let key = options.key();
        let mut wanted = Wanted::entity_in(&key.entity);
        if key.time.is_some() {
            wanted.time = RowTime::wanted(&key);
        }
        let sheet = Sheet::open(input, &options.read, &wanted, observer)?;
        let mut picker = ColumnPicker::new(sheet.names());
        let entity =
            picker.all_named(&options.entity).map_err(|error| error.in_file(sheet.name()))?;
        let time = key.time.is_some().then(|| RowTime::find(&sheet, &mut picker, &key));
        let time = time.transpose().map_err(|error| error.in_file(sheet.name()))?;
        let fields = FieldColumn::of_free_columns(&picker, Record::RESERVED_FIELDS);
        require_clear_numbers(&sheet, &fields)?;
        let kind = options.kind.clone();
        let field_times = TimeReader::in_zone(key.time_zone.as_ref());
        Ok(Self { sheet, entity, time, latest: default_latest(), fields, kind, field_times })
    }

    /// Settles the fields' types afresh, from the rows that can be read.
    pub(crate) fn retype_without_bad_rows(&mut self) -> Result<()> {
        let survey = self.sheet.survey_only(|row| self.record(row).is_ok())?;
        self.sheet.adopt(survey);
        require_clear_numbers(&self.sheet, &self.fields)
    }

    pub(crate) fn name(&self) -> &str {
        self.sheet.name()
    }

    pub(crate) fn has_versions(&self) -> bool {
        self.time.is_some()
    }

    pub(crate) fn rows(&self) -> u64 {
        self.sheet.rows()
    }

    /// Tells the observer which columns were taken for what.
    pub(crate) fn describe(&self) {
        let mut phrases = Vec::from_iter(self.time.as_ref().map(|time| time.describe(&self.sheet)));
        phrases.push(describe_entity(&self.sheet, &self.entity));
        describe(&self.sheet, phrases, &self.fields, None);
    }

    /// Hands each row to `visit`, as a record or as what is wrong with it.
    pub(crate) fn read(
        &self,
        step: Step,
        mut visit: impl FnMut(Result<RecordRow>) -> Result<Flow>,
    ) -> Result<()> {
        self.sheet.read(Some(step), |row| visit(self.record(row)))
    }

    fn record(&self, row: &Row<'_>) -> Result<RecordRow> {
        self.sheet.within(row, || {
            let entity = Entity::from(&*self.sheet.entity(row, &self.entity)?);
            let mut record = Record::new(entity).kind(&self.kind);
            let mut has_doubtful_time = false;
            if let Some(time) = &self.time {
                let moment = time.read_up_to(self.latest, &self.sheet, row)?;
                record = record.at(moment.time);
                has_doubtful_time = moment.is_doubtful;
            }
            let mut bytes = row.bytes.len() + self.kind.len();
            for field in &self.fields {
                if let Some(value) = self.sheet.value(row, field.column, &self.field_times) {
                    record = record.field(&field.name, value);
                    bytes += field.extra_bytes();
                }
            }
            record.check()?;
            Ok(RecordRow { record, has_doubtful_time, bytes })
        })
    }
}
