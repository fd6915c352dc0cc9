//! Writing a join's rows as a file, in which the input's own columns keep their values and types.
//!
//! | From | To Parquet | To JSON Lines | To CSV |
//! |---|---|---|---|
//! | Parquet | Copied with their schema | Each cell's type | As spelled |
//! | Text | The type of all a column's cells | Each cell's type | As spelled |

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;

use tidal::Value;

use super::labels::{LabelFile, Spelling};
use super::rows::{FeatureColumn, JoinReport, JoinedRows};
use crate::formats::ParquetCopier;
use crate::output::{
    Column, ExportFormat, ParquetWriter, RowFormat, RowWriter, SeenTypes, ValueType, finish_text,
    write_whole,
};
use crate::report::{Error, Message, Result, Step};

impl JoinedRows<'_> {
    /// Writes the rows to `out`. A feature whose name is taken gets a `_` after it.
    ///
    /// From Parquet to Parquet, the file's own columns are copied as they are stored. Otherwise each
    /// has the type that an import would give it, except that an id keeps its spelling.
    ///
    /// ```
    /// use tidal::{Db, Schema, Signal};
    /// use tidal_io::{ExportFormat, Input, JoinInput, JoinOptions};
    ///
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// let labels = Input::reader("labels.csv", "time,item\n1700000000,7\n".as_bytes());
    /// let features = db.features(["view.count.all"])?;
    /// let joined = JoinInput::open(labels, &JoinOptions::default(), &())?.join(&features)?;
    ///
    /// let mut out = Vec::new();
    /// joined.write(ExportFormat::JsonLines, &mut out)?;
    /// assert_eq!(out, b"{\"time\":1700000000,\"item\":7,\"view.count.all\":0}\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn write(self, format: ExportFormat, out: impl Write + Send) -> Result<JoinReport> {
        let observer = self.input.sheet.observer();
        let report = match format.as_text() {
            Some(format) => self.write_text(format, out)?,
            None => self.write_parquet(out)?,
        };
        if observer.should_stop() {
            return Err(Error::stopped());
        }
        Ok(report)
    }

    /// The same, to a file that appears whole or not at all. Any older one of its name stays until
    /// then. It cannot be the file that was joined.
    pub fn write_to_file(self, format: ExportFormat, path: impl AsRef<Path>) -> Result<JoinReport> {
        let path = path.as_ref();
        refuse_to_overwrite(self.input.sheet.name(), path)?;
        write_whole(path, self.input.sheet.observer(), |file| self.write(format, file))
    }

    fn write_text(mut self, format: RowFormat, out: impl Write) -> Result<JoinReport> {
        let spellings = self.spellings(|input, column| match format {
            RowFormat::JsonLines => input.kept(column),
            _ => Spelling::AsWritten,
        });
        let names = self.features.iter().map(|feature| feature.name.as_str());
        let header = distinct_header(self.input.sheet.names(), &[], names, &mut self.report.notes);
        self.report.notes.extend(self.input.notes_on_types(&spellings, 0));
        let mut writer = RowWriter::new(format, &header, out);
        let push = |row| writer.push(row).map_err(Error::from);
        let mut report = self.for_each_spelled(&spellings, Some(Step::Exporting), push)?;
        report.notes.extend(finish_text(writer)?);
        Ok(report)
    }

    /// The spellings for a format that has a type for times.
    pub(super) fn spellings_with_times(&self) -> Vec<Spelling> {
        self.spellings(|input, column| match input.kept(column) {
            Spelling::Typed if input.columns.is_of_time(column) => Spelling::RowTime,
            other => other,
        })
    }

    fn write_parquet(self, out: impl Write + Send) -> Result<JoinReport> {
        let spellings = self.spellings_with_times();
        let Contents { types, has_elements } = Contents::of(&self, &spellings)?;
        let Self { input, features, answers, mut report } = self;
        // A row for each element of a list is no row of the file, and a given type is not the file's.
        let copier =
            input.sheet.table().copier()?.filter(|_| !has_elements && !input.has_given_types);
        let groups = copier.as_ref().map_or(Vec::new(), ParquetCopier::field_names);
        let names = features.iter().map(|feature| feature.name.as_str());
        let header = distinct_header(input.sheet.names(), &groups, names, &mut report.notes);
        let copied = copier.as_ref().map_or(0, ParquetCopier::columns);
        report.notes.extend(input.notes_on_types(&spellings, copied));
        let types = types.into_iter().chain(features.iter().map(FeatureColumn::value_type));
        let columns = header.iter().zip(types).skip(copied);
        let columns = Vec::from_iter(columns.map(|(name, of)| Column::new(name, of)));
        let mut writer = ParquetWriter::after_copied(out, copier, &columns)?;
        answers.beside(&input, Some(Step::Exporting), |row, values| {
            let Some(values) = values else { return writer.pass_over() };
            let own = spellings.iter().enumerate().skip(copied);
            let own = own.map(|(column, &spelling)| input.value(row, column, spelling));
            let added = features.iter().zip(values).map(|(feature, &value)| feature.value(value));
            writer.push(own.chain(added).enumerate())
        })?;
        writer.finish()?;
        Ok(report)
    }
}

/// The header, in which no feature has the name of a column, or of one of the `groups` that columns
/// are nested in. A note says which were renamed.
pub(super) fn distinct_header<'a>(
    own: &[String],
    groups: &[String],
    features: impl Iterator<Item = &'a str>,
    notes: &mut Vec<Message>,
) -> Vec<String> {
    let mut header = own.to_vec();
    let mut taken = HashSet::<String>::from_iter(header.iter().chain(groups).cloned());
    for name in features {
        let mut column = name.to_owned();
        while !taken.insert(column.clone()) {
            column.push('_');
        }
        if column != name {
            notes.push(
                format!("there is already a column {name}, so the new one is {column}").into(),
            );
        }
        header.push(column);
    }
    header
}

/// Refuses an output that is the input, by any path. `input` is its name, which for a file is its path.
pub(super) fn refuse_to_overwrite(input: &str, output: &Path) -> Result<()> {
    if let Ok(existing) = output.canonicalize()
        && (Path::new(input).canonicalize().is_ok_and(|input| input == existing)
            || output.to_string_lossy() == input)
    {
        return Err(Error::invalid("it is the file that is being joined; write to another"));
    }
    Ok(())
}

impl LabelFile<'_> {
    /// What a user might not expect of the types of the columns from `first` on, such as that `n/a`
    /// has become a null.
    pub(super) fn notes_on_types(&self, spellings: &[Spelling], first: usize) -> Vec<Message> {
        let mut notes = Vec::new();
        for (column, &spelling) in spellings.iter().enumerate().skip(first) {
            if spelling == Spelling::Typed && !self.columns.is_of_time(column) {
                notes.extend(self.sheet.notes_on_field(column));
            }
        }
        notes
    }

    /// The spelling that keeps both a column's values and its type.
    fn kept(&self, column: usize) -> Spelling {
        match self.typed(column) {
            Spelling::Typed if self.columns.is_of_ids(column) => Spelling::Id,
            other => other,
        }
    }
}

impl FeatureColumn {
    fn value_type(&self) -> ValueType {
        if self.is_count { ValueType::Int } else { ValueType::Float }
    }

    fn value(&self, number: f64) -> Value {
        match number {
            _ if number.is_nan() => Value::Null,
            _ if self.is_count => Value::Int(number as i64),
            // Adding zero turns -0 into 0.
            _ => Value::Float(number + 0.0),
        }
    }
}

/// What Parquet must know of a file before its first row.
struct Contents {
    /// For each column, the type that holds all its values exactly.
    types: Vec<ValueType>,
    /// Whether any row is made from an element of a list.
    has_elements: bool,
}

impl Contents {
    fn of(joined: &JoinedRows<'_>, spellings: &[Spelling]) -> Result<Self> {
        let JoinedRows { input, answers, .. } = joined;
        let mut seen = vec![SeenTypes::default(); spellings.len()];
        let mut has_elements = false;
        input.read::<Error>(&answers.bad_rows, Some(Step::Reading), |row, stays| {
            has_elements |= row.element.is_some();
            if !stays {
                return Ok(());
            }
            for (column, &spelling) in spellings.iter().enumerate() {
                seen[column].see(&input.value(row, column, spelling));
            }
            Ok(())
        })?;
        let types = seen.into_iter().map(|seen| seen.exact().unwrap_or(ValueType::Text));
        Ok(Self { types: types.collect(), has_elements })
    }
}
