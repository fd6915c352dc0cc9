//! What a caller learns while a call runs, and how it stops one.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::error::{Error, Result};
use super::message::{Message, counted};

/// An observer may read the clock, so it hears of one row in this many.
const ROWS_BETWEEN_REPORTS: u64 = 1024;

/// Hears how a long call is going, on the calling thread. Each method does nothing unless it is
/// overridden, and `()` is the observer that overrides none.
///
/// ```
/// use std::cell::RefCell;
/// use tidal_io::{Import, ImportOptions, Input, Message, Observer};
///
/// #[derive(Default)]
/// struct Notes(RefCell<Vec<String>>);
///
/// impl Observer for Notes {
///     fn note(&self, note: &Message) {
///         self.0.borrow_mut().push(note.to_string());
///     }
/// }
///
/// let input = Input::reader("sales.csv", "time;item;price\n2024-01-15;lamp;19,90\n".as_bytes());
/// let notes = Notes::default();
/// Import::open([input], &ImportOptions::default(), &notes)?.check(None)?;
/// assert_eq!(notes.0.take(), [r#"price has numbers like "19,90", read as 19.90"#]);
/// # Ok::<(), tidal_io::Error>(())
/// ```
#[allow(unused_variables, reason = "the names document the arguments")]
pub trait Observer {
    /// A pass over some rows has started. There is one at a time.
    fn task_started(&self, task: &Task<'_>) {}

    /// The task has done this many of its units in all.
    fn task_advanced(&self, done: u64) {}

    /// The task has ended, whether or not it succeeded.
    fn task_ended(&self) {}

    /// A file's columns have been given their roles.
    fn described(&self, description: &Description) {}

    /// Something had to be worked out and could be wrong, or is not as a user might expect. What is
    /// known only at the end is in the call's report instead.
    fn note(&self, note: &Message) {}

    /// A derived signal that is new or rebuilt has been filled, with this many events.
    fn filled(&self, signal: &str, events: u64) {}

    /// The call is about to write to a database or a file. Until now, ending the process would have
    /// left no partial work behind.
    fn writing_started(&self) {}

    /// Asked about every thousand rows. If it is true, the call fails with
    /// [`ErrorKind::Stopped`](crate::ErrorKind::Stopped) at a point from which it can be repeated.
    fn should_stop(&self) -> bool {
        false
    }
}

impl Observer for () {}

impl dyn Observer + '_ {
    pub(crate) fn note_all(&self, notes: impl IntoIterator<Item = Message>) {
        for note in notes {
            self.note(&note);
        }
    }
}

/// One pass over some rows. It prints like `checking events.csv`.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Task<'a> {
    /// What the pass is for.
    pub step: Step,
    /// The name of the input, if it reads one.
    pub file: Option<&'a str>,
    /// What its progress counts.
    pub unit: TaskUnit,
    /// How many of those there are. A pipe has no size until it ends.
    pub total: Option<u64>,
}

/// What a [`Task`] is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Step {
    /// Finding what each column holds.
    Reading,
    /// Finding the rows that have been imported before.
    Comparing,
    /// Trying every row before any is written.
    Checking,
    /// Working out what a cluster will know the file by.
    Hashing,
    /// Writing events to a database or a cluster.
    Importing,
    /// Writing records to a database or a cluster.
    Putting,
    /// Reading features for the rows of a join.
    Joining,
    /// Writing events to a file.
    Exporting,
    /// Sending files to a server.
    Sending,
}

/// What the progress of a [`Task`] counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TaskUnit {
    /// Rows or events. Their total is always known.
    Rows,
    /// Bytes of the input, as it is stored.
    Bytes,
}

impl<'a> Task<'a> {
    /// A task, for a [`Database`](crate::Database) of another crate to tell an observer of.
    pub fn new(step: Step, file: Option<&'a str>, unit: TaskUnit, total: Option<u64>) -> Self {
        Self { step, file, unit, total }
    }

    pub(crate) fn of_rows(step: Step, file: Option<&'a str>, rows: u64) -> Self {
        Self { step, file, unit: TaskUnit::Rows, total: Some(rows) }
    }
}

impl fmt::Display for Task<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.step {
            Step::Reading => "reading",
            Step::Comparing => "comparing",
            Step::Checking => "checking",
            Step::Hashing => "hashing",
            Step::Importing => "importing",
            Step::Putting => "putting",
            Step::Joining => "joining",
            Step::Exporting => "exporting",
            Step::Sending => "sending",
        })?;
        match self.file {
            Some(file) => write!(f, " {file}"),
            None => Ok(()),
        }
    }
}

/// Which of a file's columns were taken for what. It prints as a line or two for a user to check.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    /// The name of the input.
    pub file: String,
    /// How many more files of the same import this holds for. They are not described again.
    pub other_files: usize,
    /// A phrase for each role, such as `entity from sku`.
    pub roles: Vec<String>,
    /// The name of each field, followed by that of its column if it had to be renamed.
    pub fields: Vec<String>,
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        if self.other_files > 0 {
            write!(f, " and {}", counted(self.other_files as u64, "more file"))?;
        }
        write!(f, ": {}", self.roles.join(", "))?;
        if !self.fields.is_empty() {
            write!(f, "\n  fields: {}", self.fields.join(", "))?;
        }
        Ok(())
    }
}

/// A task that is running. Dropping this ends it.
pub(crate) struct Progress<'a> {
    observer: &'a dyn Observer,
}

impl<'a> Progress<'a> {
    pub(crate) fn start(observer: &'a dyn Observer, task: Task<'_>) -> Self {
        observer.task_started(&task);
        Self { observer }
    }

    /// Called for every row. For one in many, it reports `done` and asks whether to stop.
    #[inline]
    pub(crate) fn tick(&self, row: u64, done: impl FnOnce() -> u64) -> Result<()> {
        if row.is_multiple_of(ROWS_BETWEEN_REPORTS) {
            self.report(done());
            if self.observer.should_stop() {
                return Err(Error::stopped());
            }
        }
        Ok(())
    }

    pub(crate) fn report(&self, done: u64) {
        self.observer.task_advanced(done);
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.observer.task_ended();
    }
}
