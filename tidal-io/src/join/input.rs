//! The first pass of a join, which asks the database for the features of each row.

use std::collections::HashSet;
use std::fmt;
use std::path::Path;

use tidal::{Db, Feature, Features, Join, Joined, Signal};

use super::files::refuse_to_overwrite;
use super::labels::LabelFile;
use super::leaks::LeakWatch;
use super::rows::{Answers, FeatureColumn, JoinReport, JoinedRows};
use super::tally::Tally;
use crate::formats::Flow;
use crate::mapping::{BadRows, GivenColumns, LabelColumns, describe, open_sheet};
use crate::options::JoinOptions;
use crate::report::{ErrorKind, Observer, Progress, Result, Step, Task};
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
    options: JoinOptions,
}

impl<'a> JoinInput<'a> {
    /// Reads the file through, to settle its columns.
    pub fn open(input: Input, options: &JoinOptions, observer: &'a dyn Observer) -> Result<Self> {
        let wanted = GivenColumns::wanted(&options.key);
        let sheet = open_sheet(input, &options.read, &options.key, &wanted, observer)?;
        let given = GivenColumns::find(&sheet, &options.key)
            .map_err(|error| error.in_file(sheet.name()))?;
        Ok(Self { sheet, given, options: options.clone() })
    }

    /// Refuses now what [`JoinedRows::write_to_file`] would refuse only after the join: a path that is
    /// this file's, or that is in no folder.
    pub fn check_output(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        if let Some(folder) = path.parent().filter(|folder| *folder != Path::new("")) {
            folder.metadata()?;
        }
        refuse_to_overwrite(self.sheet.name(), path)
    }

    /// Reads the features of each row, from the events strictly before its time. A row whose time the
    /// database cannot answer for is a bad row. One with no entity stays, with missing features.
    ///
    /// Each row is its own context: a name that a derived signal needs is the column of that name.
    /// An entity of a kind other than `item` is in the column `KIND` or `KIND_id`.
    pub fn join(self, features: &Features) -> Result<JoinedRows<'a>> {
        let mut join = features.join()?;
        let mut pass = FirstPass {
            leaks: LeakWatch::new(features, self.options.key.time_zone.as_ref())?,
            bad_rows: BadRows::new(self.options.read.skip_bad),
            bad_positions: Vec::new(),
            tally: Tally::default(),
            pushed: 0,
        };
        let input = self.with_roles_for(&join, features.db())?;
        pass.push_rows(&input, &mut join)?;

        let FirstPass { leaks, bad_rows, bad_positions, tally, pushed } = pass;
        let passed = input.sheet.rows() - tally.filtered;
        let bad_rows = bad_rows.refuse_any(passed)?;
        let joined = run(join, pushed, input.sheet.observer())?;

        let notes = bad_rows.note().into_iter().chain(tally.notes()).chain(leaks.warnings());
        let report = JoinReport {
            rows: passed - bad_rows.count(),
            skipped: bad_rows.count(),
            filtered: tally.filtered,
            notes: notes.collect(),
        };
        let missing = vec![f64::NAN; features.names().len()];
        let answers = Answers { joined, bad_rows: bad_positions, missing };
        Ok(JoinedRows { input, features: columns_of(features)?, answers, report })
    }

    /// Picks the columns that a join reads, and tells the observer.
    pub(super) fn with_roles_for(self, join: &Join, db: &Db) -> Result<LabelFile<'a>> {
        let Self { mut sheet, given, options } = self;
        let cell_times = TimeReader::in_zone(options.key.time_zone.as_ref());
        let columns = given.for_join(&sheet, join)?;
        if options.read.skip_bad {
            let survey =
                sheet.survey_only(|row| columns.label(&sheet, row, &cell_times).is_ok())?;
            sheet.adopt(survey);
        }
        if let Some(kind) = join.entity_kind() {
            columns.follow_stored_ids(&mut sheet, db, kind)?;
        }
        columns.require_clear_numbers(&sheet)?;
        describe(&sheet, columns.describe(&sheet), &columns.entity);
        let has_given_types = !options.read.types.is_empty();
        Ok(LabelFile { sheet, columns, cell_times, has_given_types })
    }
}

/// What is learned of the rows as they are handed to the join.
struct FirstPass {
    leaks: LeakWatch,
    bad_rows: BadRows,
    bad_positions: Vec<u64>,
    tally: Tally,
    pushed: u64,
}

impl FirstPass {
    fn push_rows(&mut self, input: &LabelFile<'_>, join: &mut Join) -> Result<()> {
        let LabelFile { sheet, columns, cell_times, .. } = input;
        let mut rows = 0;
        sheet.read(Some(Step::Checking), |row| {
            rows += 1;
            if !sheet.passes(row) {
                self.tally.filtered += 1;
                return Ok(Flow::Continue);
            }
            let pushed = sheet.within(row, || {
                let label = columns.label(sheet, row, cell_times)?;
                if let Some(entity) = &label.entity {
                    join.push_with_context(&**entity, label.moment.time, &label.context)?;
                    self.leaks.see(label.moment);
                    self.pushed += 1;
                }
                self.tally.see(label.entity.as_deref(), label.moment, &label.context);
                Ok(())
            });
            let Err(error) = pushed else { return Ok(Flow::Continue) };
            // A column that the file lacks is no fault of the row, and nor is a disk that has failed.
            if let Some(tidal::Error::MissingContext { name, feature, .. }) = error.database() {
                return Err(LabelColumns::lack(sheet, feature, name));
            }
            if error.kind() == ErrorKind::Database {
                return Err(error);
            }
            self.bad_positions.push(rows - 1);
            Ok(self.bad_rows.add(error))
        })
    }
}

/// Works out a join that has been given so many rows.
pub(super) fn run(join: Join, rows: u64, observer: &dyn Observer) -> Result<Joined> {
    let progress = Progress::start(observer, Task::of_rows(Step::Joining, None, rows));
    Ok(join.run_while(|done| {
        progress.report(done);
        !observer.should_stop()
    })?)
}

fn columns_of(features: &Features) -> Result<Vec<FeatureColumn>> {
    let schema = features.db().schema()?;
    let signals = HashSet::<&str>::from_iter(schema.signals().iter().map(Signal::name));
    // A record's field can have the name of a count, and then any value.
    let is_count = |feature: Feature| {
        feature.is_count() && feature.signals().iter().all(|name| signals.contains(name))
    };
    let column = |name: &String| FeatureColumn {
        name: name.clone(),
        is_count: name.parse().is_ok_and(is_count),
    };
    Ok(features.names().iter().map(column).collect())
}

impl fmt::Debug for JoinInput<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinInput").field("file", &self.sheet.name()).finish_non_exhaustive()
    }
}
