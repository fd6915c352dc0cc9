//! A file read as entities' records.

use tidal::{Db, Entity, Record, Timestamp};

use super::columns::ColumnPicker;
use super::describe::{Told, column_notes, describe_entity, description};
use super::fields::Fields;
use super::open::open_sheet;
use super::sample;
use super::time::{RowTime, default_latest};
use crate::formats::{Flow, Row, Wanted};
use crate::options::PutOptions;
use crate::report::{Error, Observer, Result, Setting, Step, message};
use crate::scalars::words::is_total;
use crate::source::Input;
use crate::survey::{Sheet, StoredValues};

pub(crate) struct RecordFile<'a> {
    sheet: Sheet<'a>,
    entity: Vec<usize>,
    /// It has one if each row is a version.
    time: Option<RowTime>,
    /// A row after this is in the future.
    latest: Timestamp,
    fields: Fields,
    kind: String,
}

/// One row of a file, as a record.
pub(crate) struct RecordRow {
    pub(crate) record: Record,
    /// Whether the zone's clocks skipped or repeated its time.
    pub(crate) has_doubtful_time: bool,
    /// Whether its entity or its first cell is a word such as `Total`.
    pub(crate) may_be_totals: bool,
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
        let sheet = open_sheet(input, &options.read, &key, &wanted, observer)?;
        let mut picker = ColumnPicker::new(sheet.names());
        let entity =
            picker.all_named(&options.entity).map_err(|error| error.in_file(sheet.name()))?;
        let time = key.time.is_some().then(|| RowTime::find(&sheet, &mut picker, &key));
        let time = time.transpose().map_err(|error| error.in_file(sheet.name()))?;
        let fields = Fields::of_free_columns(&picker, Record::RESERVED_FIELDS);
        fields.require_clear_numbers(&sheet)?;
        let kind = options.kind.clone();
        Ok(Self { sheet, entity, time, latest: default_latest(), fields, kind })
    }

    /// Settles the fields' types afresh, from the rows that can be read.
    pub(crate) fn retype_without_bad_rows(&mut self) -> Result<()> {
        let survey = self.sheet.survey_only(|row| self.record(row).is_ok())?;
        self.sheet.adopt(survey);
        self.fields.require_clear_numbers(&self.sheet)
    }

    /// Spells its entities as the database has them. It says whether that changed any.
    pub(crate) fn follow_stored_ids(&mut self, db: &Db) -> Result<bool> {
        let is_trimmed = sample::follow_trimmed_ids(&mut self.sheet, &self.entity, db, &self.kind)?;
        if is_trimmed {
            let note = "ids lose the spaces within their quotes, as the stored ones have";
            self.sheet.observer().note(&note.into());
        }
        Ok(self.follow_point_zero(db)? || is_trimmed)
    }

    /// The same for entities like `42.0`.
    fn follow_point_zero(&mut self, db: &Db) -> Result<bool> {
        let [column] = self.entity[..] else { return Ok(false) };
        let ids = self.sheet.point_zero_ids(column);
        let Some(keeps) = sample::keeps_point_zero(db, &self.kind, ids, None)? else {
            return Ok(false);
        };
        if keeps != self.sheet.drops_point_zero(column) {
            return Ok(false);
        }
        let spelling = if keeps { "with" } else { "without" };
        let note = format!("ids like {} are read {spelling} their .0, as they are stored", ids[0]);
        self.sheet.observer().note(&note.into());
        self.sheet.follow_ids(column, keeps);
        Ok(true)
    }

    /// Gives each field the type that it has in the kind's other records, where its cells allow that.
    /// A record that the file replaces has no say, so a corrected file corrects the type.
    pub(crate) fn follow_stored_types(
        &mut self,
        db: &Db,
        is_replaced: impl Fn(Entity) -> bool,
    ) -> Result<()> {
        let names = sample::field_names([(&self.sheet, &self.fields)].into_iter());
        let sample = sample::of_records(db, &self.kind, &names, is_replaced)?;
        for field in self.fields.all() {
            let Some(stored) = sample.get(field.name.as_str()).and_then(StoredValues::stored)
            else {
                continue;
            };
            self.sheet.follow(field.column, stored);
            if let Some(note) = self.sheet.note_on_stored_type(field.column) {
                self.sheet.observer().note(&note);
            }
        }
        Ok(())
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
        let fields = self.fields.all();
        let notes = column_notes(&self.sheet, &self.entity, None, fields);
        Told::default().tell(&self.sheet, description(&self.sheet, phrases, fields), notes);
    }

    /// Hands each row that passes the caller's condition to `visit`, as a record or as what is wrong
    /// with it.
    pub(crate) fn read(
        &self,
        step: Step,
        mut visit: impl FnMut(Result<RecordRow>) -> Result<Flow>,
    ) -> Result<()> {
        self.sheet.read(Some(step), |row| {
            if self.sheet.passes(row) { visit(self.record(row)) } else { Ok(Flow::Continue) }
        })
    }

    fn record(&self, row: &Row<'_>) -> Result<RecordRow> {
        self.sheet.within(row, || {
            let entity = self.sheet.entity(row, &self.entity)?;
            let starts_with_total = row.cells.get(0).is_some_and(|cell| is_total(cell.text));
            let may_be_totals = starts_with_total || is_total(&entity);
            let mut record = Record::new(&*entity).kind(&self.kind);
            let mut has_doubtful_time = false;
            if let Some(time) = &self.time {
                let moment = time.read_up_to(self.latest, &self.sheet, row)?;
                record = record.at(moment.time);
                has_doubtful_time = moment.is_doubtful;
            }
            let mut bytes = row.bytes.len().max(row.size()) + self.kind.len();
            let with_field = |record: Record, name: &str, value| record.field(name, value);
            record = self.fields.add_to(record, with_field, &self.sheet, row, &mut bytes);
            record.check()?;
            Ok(RecordRow { record, has_doubtful_time, may_be_totals, bytes })
        })
    }
}
