//! The error of every call in this crate.

use std::fmt;

/// The result of a call in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why some data could not be read or written. It prints its place and its cause in one message.
#[derive(Debug)]
pub struct Error(anyhow::Error);

impl Error {
    pub(crate) fn new(cause: anyhow::Error) -> Self {
        Self(cause)
    }

    /// The database's own error, if that is the cause.
    pub fn database(&self) -> Option<&tidal::Error> {
        self.0.downcast_ref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}", self.0)
    }
}

impl std::error::Error for Error {}
