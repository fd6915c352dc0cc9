//! The error of every call in this crate.
//!
//! An error starts as a bare cause, and each layer that it passes adds what it knows of the place:
//!
//! ```text
//! orders.csv: line 4: column "time" has "soon": it is not a time
//! in_file     at      in_column                 the cause
//! ```

use std::{fmt, io};

use serde::{Deserialize, Serialize};
use tidal::Remedy;

use super::message::Message;
use super::place::Place;

/// The result of a call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

type Foreign = Box<dyn std::error::Error + Send + Sync>;

/// Why some data could not be read or written. It prints its place and its cause in one message.
/// Serializing keeps all of it but what [`Error::downcast_ref`] and [`Error::database`] give.
///
/// ```
/// use tidal_io::{ErrorKind, Import, ImportOptions, Input, Place};
///
/// let input = Input::reader("views.csv", "time,item\n2024-01-15,lamp\nsoon,desk\n".as_bytes());
/// let options = ImportOptions::default();
/// let error = Import::open([input], &options, &())?.check(None).unwrap_err();
///
/// assert_eq!(error.kind(), ErrorKind::BadRows);
/// let row = &error.bad_rows()[0];
/// assert_eq!(row.file(), Some("views.csv"));
/// assert_eq!(row.place(), Some(Place::Line(3)));
/// assert_eq!(row.column(), Some("time"));
/// # Ok::<(), tidal_io::Error>(())
/// ```
#[derive(Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Error {
    /// Boxed, so that the result of reading a cell stays small.
    details: Box<Details>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Details {
    kind: ErrorKind,
    remedy: Remedy,
    /// What is printed before the cause, each part followed by a colon.
    context: String,
    cause: Message,
    file: Option<String>,
    place: Option<Place>,
    column: Option<String>,
    #[serde(skip)]
    foreign: Option<Foreign>,
    bad_rows: Vec<Error>,
    done: Done,
}

/// What sort of thing went wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// The data or the options are at fault, and the same call will fail again.
    Invalid,
    /// Some rows cannot be read, and so none was taken. [`Error::bad_rows`] has the first few.
    BadRows,
    /// A file or a pipe could not be opened, read or written.
    Io,
    /// The database failed. [`Error::database`] says how.
    Database,
    /// The [`Cluster`](crate::Cluster) failed. [`Error::downcast_ref`] gives its error.
    Cluster,
    /// The [`Observer`](crate::Observer) asked to stop.
    Stopped,
}

/// How many of its rows an import or a put had written when it failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Done {
    /// None.
    Nothing,
    /// It had started. What it wrote stays, and the same call does the rest, unless that has
    /// [`again`](crate::ImportOptions::again) set, which the repeat must leave out.
    Part {
        /// The events or records that a database is known to have taken. For a cluster it is 0.
        at_least: u64,
    },
    /// All, but they may not be durable.
    All,
}

impl Error {
    /// An error of a [`Database`](crate::Database) in another crate, such as a lost connection.
    pub fn other(kind: ErrorKind, remedy: Remedy, cause: impl Into<Message>) -> Self {
        Self::new(kind, cause).with_remedy(remedy)
    }

    /// What the caller should do next. A file that cannot be read or written is the input's fault.
    pub fn remedy(&self) -> Remedy {
        self.details.remedy
    }

    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.details.kind
    }

    /// All that it prints, with the options that it names as values.
    pub fn message(&self) -> Message {
        let mut message = Message::from(self.details.context.as_str());
        message.push(self.details.cause.clone());
        message
    }

    /// The name of the input that it is about.
    pub fn file(&self) -> Option<&str> {
        self.details.file.as_deref()
    }

    /// The row that it is about.
    pub fn place(&self) -> Option<Place> {
        self.details.place
    }

    /// The name of the column that it is about.
    pub fn column(&self) -> Option<&str> {
        self.details.column.as_deref()
    }

    /// What is wrong with each of the first five, if its kind is [`ErrorKind::BadRows`].
    pub fn bad_rows(&self) -> &[Error] {
        &self.details.bad_rows
    }

    /// How much had been written.
    pub fn done(&self) -> Done {
        self.details.done
    }

    /// The database's own error, if that is the cause.
    pub fn database(&self) -> Option<&tidal::Error> {
        self.downcast_ref()
    }

    /// The error of another crate that is the cause, such as an [`io::Error`].
    pub fn downcast_ref<E: std::error::Error + 'static>(&self) -> Option<&E> {
        self.details.foreign.as_ref()?.downcast_ref()
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, cause: impl Into<Message>) -> Self {
        let remedy = match kind {
            ErrorKind::Invalid | ErrorKind::BadRows | ErrorKind::Io => Remedy::FixInput,
            ErrorKind::Cluster | ErrorKind::Stopped => Remedy::Retry,
            ErrorKind::Database => Remedy::Reopen,
        };
        let details = Details {
            kind,
            remedy,
            context: String::new(),
            cause: cause.into(),
            file: None,
            place: None,
            column: None,
            foreign: None,
            bad_rows: Vec::new(),
            done: Done::Nothing,
        };
        Self { details: Box::new(details) }
    }

    pub(crate) fn invalid(cause: impl Into<Message>) -> Self {
        Self::new(ErrorKind::Invalid, cause)
    }

    pub(crate) fn stopped() -> Self {
        Self::new(ErrorKind::Stopped, "interrupted")
    }

    pub(crate) fn of_bad_rows(cause: Message, first: Vec<Self>) -> Self {
        let mut error = Self::new(ErrorKind::BadRows, cause);
        error.details.bad_rows = first;
        error
    }

    /// Wraps another crate's error. Its message includes those of its own sources.
    pub(crate) fn foreign(kind: ErrorKind, foreign: impl Into<Foreign>) -> Self {
        let foreign = foreign.into();
        let mut cause = foreign.to_string();
        let mut next = foreign.source();
        while let Some(source) = next {
            cause = format!("{cause}: {source}");
            next = source.source();
        }
        let mut error = Self::new(kind, cause);
        error.details.foreign = Some(foreign);
        error
    }

    /// Wraps the error of a parser that has refused the data.
    pub(crate) fn refused(foreign: impl Into<Foreign>) -> Self {
        Self::foreign(ErrorKind::Invalid, foreign)
    }

    /// The message without its place.
    pub(crate) fn bare_cause(&self) -> &Message {
        &self.details.cause
    }

    /// Puts some words before all that it prints.
    pub(crate) fn context(mut self, words: impl fmt::Display) -> Self {
        self.details.context.insert_str(0, &format!("{words}: "));
        self
    }

    pub(crate) fn in_file(mut self, name: &str) -> Self {
        self.details.file = Some(name.to_owned());
        self.context(name)
    }

    pub(crate) fn at(mut self, place: Place) -> Self {
        self.details.place = Some(place);
        self.context(place)
    }

    pub(crate) fn in_column(self, name: &str) -> Self {
        self.about_column(name).context(format_args!("column {name:?}"))
    }

    /// Records the column, for a message that names it in its own way.
    pub(crate) fn about_column(mut self, name: &str) -> Self {
        self.details.column = Some(name.to_owned());
        self
    }

    fn with_remedy(mut self, remedy: Remedy) -> Self {
        self.details.remedy = remedy;
        self
    }

    pub(crate) fn after(mut self, done: Done) -> Self {
        self.details.done = done;
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.details.context, self.details.cause)
    }
}

/// It has no `source`, since its message includes the cause.
impl std::error::Error for Error {}

impl From<tidal::Error> for Error {
    fn from(error: tidal::Error) -> Self {
        let remedy = error.remedy();
        if matches!(error, tidal::Error::Stopped) {
            Self::stopped()
        } else if remedy == Remedy::FixInput {
            Self::refused(error)
        } else {
            Self::foreign(ErrorKind::Database, error).with_remedy(remedy)
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::InvalidData {
            Self::refused(error)
        } else {
            Self::foreign(ErrorKind::Io, error)
        }
    }
}
