//! The one error type.
//!
//! A message names the cause and its place, and every variant maps to one [`Remedy`]. An error can
//! be cloned, because one failed commit is the answer to every write of its group.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::{Tier, Timestamp};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Anything that can go wrong. [`Error::remedy`] says what to do about it.
///
/// ```
/// use tidal::{Db, Event, Remedy};
///
/// let db = Db::builder().in_memory()?;
/// let error = db.write(Event::new("veiw", 1)).unwrap_err();
/// assert_eq!(error.remedy(), Remedy::FixInput);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument was refused. Nothing was written.
    #[error("{reason}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong with it.
        reason: String,
    },

    /// The schema has no such signal.
    #[error("unknown signal {name:?}; {}", list_signals(known))]
    #[non_exhaustive]
    UnknownSignal {
        /// The name that was asked for.
        name: String,
        /// The signals that the schema has.
        known: Vec<String>,
    },

    /// A feature needs a field that the read's [`Context`](crate::Context) lacks.
    #[error("{feature} needs {name:?} in the context")]
    #[non_exhaustive]
    MissingContext {
        /// The field.
        name: String,
        /// The signal, or the record's field, that needs it.
        feature: String,
    },

    /// One event was refused, and with it the whole batch.
    #[error("event {} of the batch (index {index}) is refused: {cause}", index + 1)]
    #[non_exhaustive]
    InvalidEvent {
        /// The event's position, counted from 0.
        index: usize,
        /// What is wrong with it.
        cause: Box<Error>,
    },

    /// One change to a record was refused, and with it the whole batch.
    #[error("record {} of the batch (index {index}) is refused: {cause}", index + 1)]
    #[non_exhaustive]
    InvalidRecord {
        /// Its position among the batch's puts and deletes, counted from 0.
        index: usize,
        /// What is wrong with it.
        cause: Box<Error>,
    },

    /// A query was refused.
    #[error("{reason}{}", at_place(*place))]
    #[non_exhaustive]
    InvalidQuery {
        /// What is wrong with it.
        reason: String,
        /// The line and the character of the SQL text, both counted from 1.
        place: Option<(usize, usize)>,
    },

    /// The read needs what retention has dropped.
    #[error(
        "{what} needs {tier} data that has expired; the earliest time that works is {earliest}"
    )]
    #[non_exhaustive]
    Expired {
        /// What was being read.
        what: String,
        /// The tier that no longer holds it.
        tier: Tier,
        /// The earliest time at which the same read works.
        earliest: Timestamp,
    },

    /// A query was stopped at its time limit.
    #[error("the query was stopped at its time limit of {limit:?}")]
    #[non_exhaustive]
    TimedOut {
        /// The limit that it was given.
        limit: Duration,
    },

    /// A query or a join was stopped by its caller. It changed nothing.
    #[error("the call was stopped")]
    Stopped,

    /// The write queue is full. Nothing was queued.
    #[error("the write queue is full; try again later")]
    Busy,

    /// Another process, or another handle in this one, has the database open.
    #[error("{} is already open in {}", path.display(), holder(server.as_deref()))]
    #[non_exhaustive]
    Locked {
        /// The database's folder.
        path: PathBuf,
        /// The URL of the server that has it open, if one does.
        server: Option<String>,
    },

    /// The path does not hold a database, and none was created there.
    #[error("{} is not a Tidal database: {reason}", path.display())]
    #[non_exhaustive]
    NotADatabase {
        /// The path that was opened.
        path: PathBuf,
        /// What was found instead.
        reason: String,
    },

    /// A later release of Tidal wrote the database.
    #[error("{} has format version {version}, which is newer than this release reads; upgrade Tidal", path.display())]
    #[non_exhaustive]
    NewerFormat {
        /// The file that gives the version.
        path: PathBuf,
        /// The version that it gives.
        version: u32,
    },

    /// Stored data is missing, or is not what was written.
    #[error("{} is damaged{}: {reason}; restore a backup, or see what `tidal repair` would lose", path.display(), at_offset(*offset))]
    #[non_exhaustive]
    Damaged {
        /// The damaged file or folder.
        path: PathBuf,
        /// Where in the file, if that is known.
        offset: Option<u64>,
        /// What was found.
        reason: String,
    },

    /// The operating system failed a call. If a write returns this, its outcome is unknown.
    #[error("cannot {action} {}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// What Tidal was doing.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// What the operating system said.
        cause: Arc<io::Error>,
    },

    /// An append, sync or checkpoint failed. Reads go on; writes fail until a reopen.
    #[error("writes have stopped until the database is reopened: {reason}")]
    #[non_exhaustive]
    Halted {
        /// The failure that stopped them.
        reason: String,
    },

    /// The database was closed through this handle or another.
    #[error("the database is closed")]
    Closed,
}

/// What to do about an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Remedy {
    /// Change what was passed, such as a name or a time limit, before calling again.
    FixInput,
    /// The same call may work later.
    Retry,
    /// Mend the cause, such as a full disk, and open the database again.
    Reopen,
    /// The files need an operator, to restore a backup or to repair them.
    Repair,
}

impl Error {
    /// What the caller should do next.
    pub fn remedy(&self) -> Remedy {
        match self {
            Self::Invalid { .. }
            | Self::UnknownSignal { .. }
            | Self::MissingContext { .. }
            | Self::InvalidEvent { .. }
            | Self::InvalidRecord { .. }
            | Self::InvalidQuery { .. }
            | Self::Expired { .. }
            | Self::TimedOut { .. }
            | Self::NotADatabase { .. }
            | Self::NewerFormat { .. } => Remedy::FixInput,
            Self::Stopped | Self::Busy | Self::Locked { .. } => Remedy::Retry,
            Self::Io { .. } | Self::Halted { .. } | Self::Closed => Remedy::Reopen,
            Self::Damaged { .. } => Remedy::Repair,
        }
    }

    /// Whether a file could not be opened because the process, or the system, has too many open.
    pub(crate) fn is_out_of_files(&self) -> bool {
        // These numbers are the same on every Unix, and `ErrorKind` has no name for them.
        const ENFILE: i32 = 23;
        const EMFILE: i32 = 24;
        let Self::Io { cause, .. } = self else { return false };
        cfg!(unix) && matches!(cause.raw_os_error(), Some(ENFILE | EMFILE))
    }

    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::Invalid { reason: reason.into() }
    }

    pub(crate) fn damaged(path: impl Into<PathBuf>, reason: impl Into<String>) -> Self {
        Self::Damaged { path: path.into(), offset: None, reason: reason.into() }
    }

    pub(crate) fn missing(path: impl Into<PathBuf>) -> Self {
        Self::damaged(path, "it is missing")
    }

    pub(crate) fn io(action: &'static str, path: &Path, cause: io::Error) -> Self {
        Self::Io { action, path: path.to_owned(), cause: Arc::new(cause) }
    }

    /// Blames the event at `index` of a batch.
    pub(crate) fn in_event(self, index: usize) -> Self {
        Self::InvalidEvent { index, cause: Box::new(self) }
    }

    /// Blames the change to a record at `index` of a batch.
    pub(crate) fn in_record(self, index: usize) -> Self {
        Self::InvalidRecord { index, cause: Box::new(self) }
    }

    /// Leaves out the position in a batch, for a call that was given just one thing.
    pub(crate) fn alone(self) -> Self {
        match self {
            Self::InvalidEvent { cause, .. } | Self::InvalidRecord { cause, .. } => *cause,
            other => other,
        }
    }

    pub(crate) fn query(reason: impl Into<String>, place: Option<(usize, usize)>) -> Self {
        Self::InvalidQuery { reason: reason.into(), place }
    }
}

/// Names the action and the file in an I/O error.
pub(crate) trait IoContext<T> {
    /// Turns a failure into "cannot `action` `path`".
    fn context(self, action: &'static str, path: &Path) -> Result<T>;

    /// Like [`IoContext::context`], for a file that must exist: its absence is damage.
    fn present(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn context(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::io(action, path, cause))
    }

    fn present(self, action: &'static str, path: &Path) -> Result<T> {
        match self {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Err(Error::missing(path)),
            other => other.context(action, path),
        }
    }
}

fn list_signals(known: &[String]) -> String {
    match known {
        [] => "the schema has no signals".to_owned(),
        _ => format!("the schema has {}", known.join(", ")),
    }
}

fn holder(server: Option<&str>) -> String {
    match server {
        Some(url) => format!("the server at {url}; connect to that, or stop it first"),
        None => "this or another process; close it there first".to_owned(),
    }
}

fn at_offset(offset: Option<u64>) -> String {
    match offset {
        Some(offset) => format!(" at offset {offset}"),
        None => String::new(),
    }
}

fn at_place(place: Option<(usize, usize)>) -> String {
    match place {
        Some((line, column)) => format!(" (line {line}, column {column})"),
        None => String::new(),
    }
}
