//! A point-in-time join of a file: each row gains features as they stood just before its time.
//!
//! One pass hands each row's entity, time and context to the library's join, which sorts them on disk.
//! A second pass lays its answers, which come in the same order, beside the rows. So no row is held in memory.

use std::fmt;

use tidal::{Features, Joined, Value};

use crate::formats::{Flow, Row};
use crate::mapping::{BadRows, GivenColumns, LabelColumns, describe};
use crate::options::JoinOptions;
use crate::output::Cell;
use crate::report::{Error, ErrorKind, Message, Observer, Progress, Result, Step, Task, counted};
use crate::scalars::times::TimeReader;
use crate::source::Input;
use crate::survey::Sheet;

/// A file whose rows each have an entity and a time, opened and surveyed.
///
/// ```
/// use tidal::{Db, Schema};
/// use tidal_io::{Cell, CellStyle, Import, ImportOptions, Input, JoinInput, JoinOptions};
///
/// # let schema = Schema::builder().retention(tidal::Retention::FOREVER).build()?;
/// # let db = Db::builder().schema(schema).in_memory()?;
/// let views = Input::reader("views.csv", "time,item,signal\n2024-01-15,lamp,view\n".as_bytes());
/// Import::open([views], &ImportOptions::default(), &())?.write(&db)?;
///
/// let labels = Input::reader("labels.csv", "time,item,bought\n2024-01-16,lamp,true\n".as_bytes());
/// let features = db.features(["view.count.all"])?;
/// let joined = JoinInput::open(labels, &JoinOptions::default(), &())?.join(&features)?;
/// assert_eq!(joined.header(), ["time", "item", "bought", "view.count.all"]);
///
/// joined.for_each(CellStyle::Typed, |row| {
///     assert_eq!(row[2..], [Cell::Bool(true), Cell::Count(1)]);
///     Ok::<(), tidal_io::Error>(())
/// })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct JoinInput<'a> {
    sheet: Sheet<'a>,
    given: GivenColumns,
    /// For other cells that the file says are times.
    cell_times: TimeReader,
    skips_bad: bool,
}

/// The rows of a [`JoinInput`], with their features. It no longer needs the database.
pub struct JoinedRows<'a> {
    input: LabelFile<'a>,
    feature_names: Vec<String>,
    /// The features of each good row, in order.
    answers: Joined,
    /// The positions of the bad rows, ascending.
    left_out: Vec<u64>,
    bad_rows: BadRows,
    /// How many good rows have a null in their context.
    rows_with_null: u64,
}

/// A [`JoinInput`] whose columns have all been given their roles.
struct LabelFile<'a> {
    sheet: Sheet<'a>,
    columns: LabelColumns,
    cell_times: TimeReader,
}

/// How [`JoinedRows`] gives the file's own cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CellStyle {
    /// Each is a text, as the file spells it.
    AsWritten,
    /// Each has its column's type. An entity is still a text, and so is a number that can be read two
    /// ways.
    Typed,
}

/// What a join did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct JoinReport {
    /// How many rows were given features.
    pub rows: u64,
    /// How many were left out because they cannot be read.
    pub skipped: u64,
    /// What was left out or had no context, and why.
    pub notes: Vec<Message>,
}

impl<'a> JoinInput<'a> {
    /// Reads the file through, to settle its columns.
    pub fn open(input: Input, options: &JoinOptions, observer: &'a dyn Observer) -> Result<Self> {
        let wanted = GivenColumns::wanted(&options.key);
        let sheet =
            crate::mapping::open_sheet(input, &options.read, &options.key, &wanted, observer)?;
        let given = GivenColumns::find(&sheet, &options.key)
            .map_err(|error| error.in_file(sheet.name()))?;
        let cell_times = TimeReader::in_zone(options.key.time_zone.as_ref());
        Ok(Self { sheet, given, cell_times, skips_bad: options.read.skip_bad })
    }

    /// Reads the features of each row, from the events strictly before its time. A row whose time the
    /// database cannot answer for is a bad row.
    ///
    /// Each row is its own context: a name that a derived signal needs is the column of that name.
    /// An entity of a kind other than `item` is in the column `KIND` or `KIND_id`.
    pub fn join(self, features: &Features) -> Result<JoinedRows<'a>> {
        let Self { mut sheet, given, cell_times, skips_bad } = self;
        let mut join = features.join()?;
        let columns = given.for_join(&sheet, &join)?;
        if skips_bad {
            let survey =
                sheet.survey_only(|row| columns.label(&sheet, row, &cell_times).is_ok())?;
            sheet.adopt(survey);
        }
        columns.require_clear_numbers(&sheet)?;
        describe(&sheet, columns.describe(&sheet), &[], None);

        let mut bad_rows = BadRows::new(skips_bad);
        let mut left_out = Vec::new();
        let mut rows = 0;
        let mut rows_with_null = 0;
        sheet.read(Some(Step::Checking), |row| {
            rows += 1;
            let pushed = sheet.within(row, || {
                let label = columns.label(&sheet, row, &cell_times)?;
                join.push_with_context(&*label.entity, label.time, &label.context)?;
                let has_null =
                    label.context.fields().iter().any(|(_, value)| *value == Value::Null);
                rows_with_null += u64::from(has_null);
                Ok(())
            });
            let Err(error) = pushed else { return Ok(Flow::Continue) };
            // A column that the file lacks is no fault of the row, and nor is a disk that has failed.
            if let Some(tidal::Error::MissingContext { name, feature, .. }) = error.database() {
                return Err(LabelColumns::lack(&sheet, feature, name));
            }
            if error.kind() == ErrorKind::Database {
                return Err(error);
            }
            left_out.push(rows - 1);
            Ok(bad_rows.add(error))
        })?;
        let bad_rows = bad_rows.refuse_any(sheet.rows())?;

        let task = Task::of_rows(Step::Joining, None, sheet.rows() - bad_rows.count());
        let progress = Progress::start(sheet.observer(), task);
        let answers = join.run_with_progress(|done| progress.report(done))?;
        let feature_names = features.names().to_vec();
        let input = LabelFile { sheet, columns, cell_times };
        Ok(JoinedRows { input, feature_names, answers, left_out, bad_rows, rows_with_null })
    }
}

impl LabelFile<'_> {
    /// For each column, whether its cells are given with a type.
    fn typed_columns(&self, style: CellStyle) -> Vec<bool> {
        let is_typed = |column| {
            style == CellStyle::Typed
                && !self.columns.is_of_entity(column)
                && self.sheet.require_clear_numbers(column).is_ok()
        };
        (0..self.sheet.names().len()).map(is_typed).collect()
    }

    fn cell(&self, row: &Row<'_>, column: usize, is_typed: bool) -> Cell {
        let cell = if is_typed {
            self.sheet.value(row, column, &self.cell_times).map(Cell::from)
        } else {
            row.cells.get(column).map(|cell| Cell::Text(cell.text.to_owned()))
        };
        cell.unwrap_or(Cell::Missing)
    }
}

impl JoinedRows<'_> {
    /// The names of the file's columns, and then those of the features.
    pub fn header(&self) -> Vec<String> {
        [self.input.sheet.names(), &self.feature_names].concat()
    }

    /// Hands each good row to `visit`, in the file's order, with a cell for each name of the header.
    /// An error of `visit` ends it, and is passed on as it is.
    pub fn for_each<E: From<Error>>(
        self,
        style: CellStyle,
        mut visit: impl FnMut(Vec<Cell>) -> Result<(), E>,
    ) -> Result<JoinReport, E> {
        let Self { input, feature_names, mut answers, left_out, bad_rows, rows_with_null } = self;
        let typed_columns = input.typed_columns(style);
        let feature_cells: Vec<_> =
            feature_names.iter().map(|name| Cell::of_feature(name)).collect();
        let mut left_out = left_out.into_iter().peekable();
        let mut rows = 0;
        input.sheet.read::<E>(None, |row| {
            rows += 1;
            if left_out.next_if_eq(&(rows - 1)).is_some() {
                return Ok(Flow::Continue);
            }
            let values = next_answer(&mut answers)?;
            let mut cells = Vec::with_capacity(typed_columns.len() + values.len());
            for (column, &is_typed) in typed_columns.iter().enumerate() {
                cells.push(input.cell(row, column, is_typed));
            }
            for (cell_of, value) in feature_cells.iter().zip(values) {
                cells.push(cell_of(value));
            }
            visit(cells)?;
            Ok(Flow::Continue)
        })?;
        let skipped = bad_rows.count();
        let mut notes = Vec::from_iter(bad_rows.note());
        if rows_with_null > 0 {
            let rows = counted(rows_with_null, "row");
            notes.push(format!("{rows} had a null in the context, which matches no events").into());
        }
        Ok(JoinReport { rows: rows - skipped, skipped, notes })
    }
}

fn next_answer(answers: &mut Joined) -> Result<Vec<f64>> {
    match answers.next() {
        Some(values) => Ok(values?),
        None => Err(Error::invalid("the file has changed")),
    }
}

impl fmt::Debug for JoinInput<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinInput").field("file", &self.sheet.name()).finish_non_exhaustive()
    }
}

impl fmt::Debug for JoinedRows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinedRows").field("header", &self.header()).finish_non_exhaustive()
    }
}
