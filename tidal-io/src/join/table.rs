//! The join of a file as Arrow. Its own columns have the types that they would have in Parquet.

use tidal::{Features, Value};

use super::files::distinct_header;
use super::frame::join_frame;
use super::input::JoinInput;
use super::rows::{JoinedRows, feature_or_null};
use crate::arrow::{Table, TableBuilder};
use crate::formats::FrameOrFile;
use crate::options::JoinOptions;
use crate::output::{Column, ValueType};
use crate::report::{Observer, Result, Step};
use crate::source::Input;

pub(crate) fn join_to_table(
    input: Input,
    features: &Features,
    options: &JoinOptions,
    observer: &dyn Observer,
) -> Result<Table> {
    match FrameOrFile::open(input, observer)? {
        FrameOrFile::Frame(frame) => join_frame(&frame, features, options, observer),
        FrameOrFile::File(file) => {
            JoinInput::open(file, options, observer)?.join(features)?.into_table()
        }
    }
}

impl JoinedRows<'_> {
    /// The observer hears the notes of the report.
    fn into_table(self) -> Result<Table> {
        let spellings = self.spellings_with_times();
        let Self { input, features, answers, mut report } = self;
        let names = features.iter().map(|feature| feature.name.as_str());
        let header = distinct_header(input.sheet.names(), &[], names, &mut report.notes);
        report.notes.extend(input.notes_on_types(&spellings, 0));
        let mut columns = Vec::new();
        for (position, name) in header.iter().enumerate() {
            let is_feature = position >= spellings.len();
            let value_type = if is_feature { ValueType::Float } else { ValueType::Text };
            columns.push(Column::new(name, value_type));
        }

        let mut table = TableBuilder::new(columns);
        answers.beside(&input, Some(Step::Exporting), |row, values| {
            let Some(values) = values else { return Ok(()) };
            let own = spellings.iter().enumerate();
            let own = own.map(|(column, &spelling)| input.value(row, column, spelling));
            let added = values.iter().map(|&value| Value::from(feature_or_null(value)));
            table.push(own.chain(added).collect())
        })?;
        let observer = input.sheet.observer();
        observer.note_all(report.notes);
        table.finish(observer)
    }
}
