//! Turning fjall's errors into Tidal's.
//!
//! fjall does not say which file failed, so an error names the folder of a keyspace or the store.
//! An error of the operating system keeps its code, by which a caller knows what may pass.

use std::io::ErrorKind;
use std::path::Path;

use fjall::LsmError;

use crate::model::{Error, Result};

/// Names the action and the folder in an error of fjall or of lsm-tree.
pub(super) trait FjallContext<T> {
    fn doing(self, action: &'static str, folder: &Path) -> Result<T>;

    /// The same for a read of rows, where a file that is missing or short is damage.
    fn reading(self, folder: &Path) -> Result<T>;
}

impl<T, E: Into<fjall::Error>> FjallContext<T> for Result<T, E> {
    #[inline]
    fn doing(self, action: &'static str, folder: &Path) -> Result<T> {
        self.map_err(|error| convert(error.into(), action, folder))
    }

    #[inline]
    fn reading(self, folder: &Path) -> Result<T> {
        self.map_err(|error| convert_read(error.into(), folder))
    }
}

fn convert_read(error: fjall::Error, folder: &Path) -> Error {
    use ErrorKind::{InvalidData, NotFound, UnexpectedEof};

    match convert(error, "read", folder) {
        Error::Io { cause, .. }
            if matches!(cause.kind(), NotFound | UnexpectedEof | InvalidData) =>
        {
            Error::damaged(folder, "one of its tables is missing or cut short")
        }
        other => other,
    }
}

fn convert(error: fjall::Error, action: &'static str, folder: &Path) -> Error {
    match error {
        fjall::Error::Io(cause) | fjall::Error::Storage(LsmError::Io(cause)) => {
            Error::io(action, folder, cause)
        }
        fjall::Error::Storage(LsmError::ChecksumMismatch { .. }) => {
            Error::damaged(folder, "a block of one of its tables fails its checksum")
        }
        fjall::Error::Locked => Error::Locked { path: folder.to_owned(), server: None },
        other => Error::damaged(folder, format!("fjall reports {other:?}")),
    }
}
