//! A small file that is replaced whole, and carries the format's version and a checksum.

use std::io::ErrorKind;
use std::path::Path;

use crate::disk::Disk;
use crate::model::codec::{Decoded, Reader};
use crate::model::{Error, IoContext, Result};

/// The magic, the version and the closing checksum keep their places in every format.
const MAGIC: [u8; 8] = *b"TIDALDB\n";
const FORMAT_VERSION: u32 = 1;

/// Gives `None` if there is no such file.
pub(crate) fn read<T>(
    disk: &dyn Disk,
    path: &Path,
    decode: impl FnOnce(&mut Reader<'_>) -> Decoded<T>,
) -> Result<Option<T>> {
    let bytes = match disk.read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        other => other.context("read", path)?,
    };
    let damaged = || Error::damaged(path, "it is cut short or fails its checksum");
    let checked = bytes.split_last_chunk().filter(|(content, sum)| blake3::hash(content) == **sum);
    let content = checked.and_then(|(content, _): (_, &[u8; 32])| content.strip_prefix(&MAGIC));
    let (version, body) = content.and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
    match u32::from_le_bytes(*version) {
        FORMAT_VERSION => Reader::whole(body, decode).map(Some).map_err(|_| damaged()),
        version => Err(Error::NewerFormat { path: path.to_owned(), version }),
    }
}

/// Replaces the file, atomically and durably.
pub(crate) fn write(
    disk: &dyn Disk,
    folder: &Path,
    name: &str,
    encode: impl FnOnce(&mut Vec<u8>),
) -> Result<()> {
    let mut bytes = [&MAGIC[..], &FORMAT_VERSION.to_le_bytes()].concat();
    encode(&mut bytes);
    bytes.extend(*blake3::hash(&bytes).as_bytes());

    let (draft, path) = (folder.join(format!("{name}.new")), folder.join(name));
    let file = disk.open(&draft).context("create", &draft)?;
    file.write_at(0, &bytes)
        .and_then(|()| file.set_len(bytes.len() as u64))
        .context("write", &draft)?;
    file.sync().context("sync", &draft)?;
    disk.rename(&draft, &path).context("replace", &path)?;
    disk.sync_folder(folder).context("sync", folder)
}
