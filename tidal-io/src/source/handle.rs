//! A way back to a file, which takes a descriptor only while the process has few of those.
//!
//! A file that is held open stays the same file even if it is renamed, as a log is. But an import may
//! have thousands of files. So only the first few are held, and the others are opened again for each
//! pass, which fails if another file has taken the name.

use std::fs::{File, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

const MOST_HELD: usize = 32;
/// The count is the whole process's, as the limit on descriptors is.
static HELD: AtomicUsize = AtomicUsize::new(0);

pub(super) enum Handle {
    Held(HeldFile),
    Released {
        path: PathBuf,
        identity: Identity,
    },
    /// That of a frame, which has no file.
    Absent,
}

pub(super) struct HeldFile(Arc<File>);

/// What tells a file from another that later has its name.
#[derive(PartialEq, Eq)]
pub(super) struct Identity {
    inode: u64,
    created: Option<std::time::SystemTime>,
}

impl Handle {
    /// For a file that has no name to be opened by.
    pub(super) fn holding(file: File) -> Self {
        HELD.fetch_add(1, Ordering::Relaxed);
        Self::Held(HeldFile(Arc::new(file)))
    }

    pub(super) fn of_named(file: File, path: &Path) -> io::Result<Self> {
        if HELD.load(Ordering::Relaxed) < MOST_HELD {
            return Ok(Self::holding(file));
        }
        let identity = Identity::of(&file.metadata()?);
        Ok(Self::Released { path: std::path::absolute(path)?, identity })
    }

    pub(super) fn is_held(&self) -> bool {
        matches!(self, Self::Held(_))
    }

    pub(super) fn open(&self) -> io::Result<Arc<File>> {
        match self {
            Self::Held(HeldFile(file)) => Ok(Arc::clone(file)),
            Self::Absent => Err(io::Error::other("it is a frame, and not a file")),
            Self::Released { path, identity } => {
                let file = File::open(path)?;
                if Identity::of(&file.metadata()?) != *identity {
                    return Err(io::Error::other("the file has been replaced since it was opened"));
                }
                Ok(Arc::new(file))
            }
        }
    }
}

impl Drop for HeldFile {
    fn drop(&mut self) {
        HELD.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Identity {
    fn of(metadata: &Metadata) -> Self {
        #[cfg(unix)]
        let inode = std::os::unix::fs::MetadataExt::ino(metadata);
        #[cfg(not(unix))]
        let inode = 0;
        Self { inode, created: metadata.created().ok() }
    }
}
