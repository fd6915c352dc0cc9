//! A file read as entities' records.

use tidal::{Entity, Record};

use super::columns::ColumnPicker;
use super::describe::{describe, describe_entity};
use super::fields::{FieldColumn, require_clear_numbers};
use crate::formats::{Flow, Row, Wanted};
use crate::options::PutOptions;
use crate::report::{Error, Observer, Result, Setting, Step, message};
use crate::scalars::times::TimeReader;
use crate::source::Input;
use crate::survey::Sheet;

pub(crate) struct RecordFile<'a> {
    sheet: Sheet<'a>,
    entity: Vec<usize>,
    fields: Vec<FieldColumn>,
    kind: String,
    /// For fields that the file says are times.
    field_times: TimeReader,
}

/// One row of a file, as a record.
pub(crate) struct RecordRow {
    pub(crate) entity: Entity,
    pub(crate) record: Record,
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

        let sheet =
            Sheet::open(input, &options.read, &Wanted::entity_in(&options.entity), observer)?;
        let mut picker = ColumnPicker::new(sheet.names());
        let entity =
            picker.all_named(&options.entity).map_err(|error| error.in_file(sheet.name()))?;
        let fields = FieldColumn::of_free_columns(&picker, Record::RESERVED_FIELDS);
        require_clear_numbers(&sheet, &fields)?;
        let kind = options.kind.clone();
        Ok(Self { sheet, entity, fields, kind, field_times: TimeReader::default() })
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

    pub(crate) fn rows(&self) -> u64 {
        self.sheet.rows()
    }

    /// Tells the observer which columns were taken for what.
    pub(crate) fn describe(&self) {
        describe(&self.sheet, vec![describe_entity(&self.sheet, &self.entity)], &self.fields, None);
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
            let mut record = Record::new(entity.clone()).kind(&self.kind);
            let mut bytes = row.bytes.len() + self.kind.len();
            for field in &self.fields {
                if let Some(value) = self.sheet.value(row, field.column, &self.field_times) {
                    record = record.field(&field.name, value);
                    bytes += field.extra_bytes();
                }
            }
            record.check()?;
            Ok(RecordRow { entity, record, bytes })
        })
    }
}
