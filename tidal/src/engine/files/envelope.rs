//! A small file that is replaced whole, and carries the format's version and a checksum.
//!
//! ```text
//! │ "TIDALDB\n" │ version u32 │ body │ BLAKE3 of all before, 32 bytes │
//! ```
//!
//! It is replaced in the usual way: write a draft beside it, sync that, rename it, sync the folder.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::disk::{Disk, DiskFile, FolderSync};
use crate::model::codec::{Decoded, Reader};
use crate::model::{Error, IoContext, Result};

/// The magic, the version and the closing checksum keep their places in every format.
const MAGIC: [u8; 8] = *b"TIDALDB\n";

/// A version of the format that this release can read. It writes only the last.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    One = 1,
    Two = 2,
}

impl Format {
    pub(crate) const CURRENT: Self = Self::Two;
}

/// Gives `None` if there is no such file.
pub(super) fn read<T>(
    disk: &dyn Disk,
    path: &Path,
    decode: impl FnOnce(Format, &mut Reader<'_>) -> Decoded<T>,
) -> Result<Option<T>> {
    let bytes = match disk.read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        other => other.context("read", path)?,
    };
    let damaged = || Error::damaged(path, "it is cut short or fails its checksum");
    let (content, checksum) = bytes.split_last_chunk::<32>().ok_or_else(damaged)?;
    if blake3::hash(content) != *checksum {
        return Err(damaged());
    }
    let after_magic = content.strip_prefix(&MAGIC).ok_or_else(damaged)?;
    let (version, body) = after_magic.split_first_chunk().ok_or_else(damaged)?;
    let format = match u32::from_le_bytes(*version) {
        1 => Format::One,
        2 => Format::Two,
        version => return Err(Error::NewerFormat { path: path.to_owned(), version }),
    };
    Reader::whole(body, |reader| decode(format, reader)).map(Some).map_err(|_| damaged())
}

/// A replacement that has all the file descriptors that it will need, and has changed nothing yet.
pub(crate) struct Draft<'a> {
    disk: &'a dyn Disk,
    folder: &'a Path,
    path: PathBuf,
    draft_path: PathBuf,
    draft: Arc<dyn DiskFile>,
    sync_folder: FolderSync<'a>,
}

impl<'a> Draft<'a> {
    pub(super) fn open(disk: &'a dyn Disk, folder: &'a Path, name: &str) -> Result<Self> {
        let draft_path = folder.join(format!("{name}.new"));
        let draft = disk.open(&draft_path).context("create", &draft_path)?;
        let sync_folder = disk.open_folder(folder).context("open", folder)?;
        Ok(Self { disk, folder, path: folder.join(name), draft_path, draft, sync_folder })
    }

    /// Replaces the file, atomically and durably, with the body that `encode` appends.
    pub(super) fn commit(self, encode: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend((Format::CURRENT as u32).to_le_bytes());
        encode(&mut bytes);
        let checksum = blake3::hash(&bytes);
        bytes.extend(checksum.as_bytes());

        self.draft.write_at(0, &bytes).context("write", &self.draft_path)?;
        self.draft.set_len(bytes.len() as u64).context("write", &self.draft_path)?;
        self.draft.sync().context("sync", &self.draft_path)?;
        self.disk.rename(&self.draft_path, &self.path).context("replace", &self.path)?;
        (self.sync_folder)().context("sync", self.folder)
    }
}
