//! Every file call that the log and the manifest make, behind a trait so that tests can fail any.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::path::Path;
use std::sync::Arc;

/// Syncs a folder that is already open.
pub(crate) type FolderSync<'a> = Box<dyn FnOnce() -> io::Result<()> + 'a>;

pub(crate) trait Disk: Send + Sync {
    /// Opens a file for writing, and creates it if need be.
    fn open(&self, path: &Path) -> io::Result<Arc<dyn DiskFile>>;
    fn read(&self, path: &Path) -> io::Result<Vec<u8>>;
    /// The names in a folder.
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;
    fn rename(&self, from: &Path, to: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    /// Makes the folder's list of names durable.
    fn sync_folder(&self, folder: &Path) -> io::Result<()>;

    /// Opens a folder now, for a later sync that must not fail for want of a file descriptor.
    fn open_folder<'a>(&'a self, folder: &'a Path) -> io::Result<FolderSync<'a>> {
        Ok(Box::new(move || self.sync_folder(folder)))
    }
}

/// One thread may write while another syncs.
pub(crate) trait DiskFile: Send + Sync {
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn set_len(&self, len: u64) -> io::Result<()>;
    /// Makes the content and the length durable.
    fn sync(&self) -> io::Result<()>;
}

pub(crate) struct RealDisk;

impl Disk for RealDisk {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn DiskFile>> {
        Ok(Arc::new(OpenOptions::new().write(true).create(true).truncate(false).open(path)?))
    }

    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        fs::read(path)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(folder)? {
            names.push(entry?.file_name().to_string_lossy().into_owned());
        }
        Ok(names)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.open_folder(folder)?()
    }

    fn open_folder<'a>(&'a self, folder: &'a Path) -> io::Result<FolderSync<'a>> {
        // Only Unix can open a folder in order to sync it.
        if !cfg!(unix) {
            return Ok(Box::new(|| Ok(())));
        }
        let folder = File::open(folder)?;
        Ok(Box::new(move || folder.sync_all()))
    }
}

impl DiskFile for File {
    #[cfg(unix)]
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        std::os::unix::fs::FileExt::write_all_at(self, bytes, offset)
    }

    #[cfg(not(unix))]
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut file = self;
        io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
        io::Write::write_all(&mut file, bytes)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        File::set_len(self, len)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
