//! The one small file that says which others must exist.

use std::io::ErrorKind;
use std::path::Path;

use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Error, IoContext, Result};
use crate::storage::Inventory;
use crate::wal::{Disk, LogKey, Lsn, Segment};

pub(super) const MANIFEST: &str = "tidal.manifest";
pub(super) const MANIFEST_DRAFT: &str = "tidal.manifest.new";

/// The magic, the version and the closing checksum keep their places in every format.
const MAGIC: [u8; 8] = *b"TIDALDB\n";
pub(super) const FORMAT_VERSION: u32 = 1;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Manifest {
    pub(super) key: LogKey,
    /// The segments that must exist, each with a length that it must have. There are none only
    /// while the database is being created.
    pub(super) segments: Vec<Lsn>,
    pub(super) partitions: Inventory,
}

impl Manifest {
    /// One with a key of its own, and no log yet.
    pub(super) fn new(partitions: Inventory) -> Self {
        Self { key: LogKey::random(), segments: Vec::new(), partitions }
    }

    pub(super) fn read(disk: &dyn Disk, folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(MANIFEST);
        let bytes = match disk.read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => other.context("read", &path)?,
        };
        let damaged = || Error::damaged(&path, "it is cut short or fails its checksum");
        let checked =
            bytes.split_last_chunk().filter(|(content, sum)| blake3::hash(content) == **sum);
        let content = checked.and_then(|(content, _): (_, &[u8; 32])| content.strip_prefix(&MAGIC));
        let (version, body) = content.and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
        match u32::from_le_bytes(*version) {
            FORMAT_VERSION => Reader::whole(body, Self::decode).map(Some).map_err(|_| damaged()),
            version => Err(Error::NewerFormat { path, version }),
        }
    }

    /// Replaces the file, atomically and durably.
    pub(super) fn write(&self, disk: &dyn Disk, folder: &Path) -> Result<()> {
        let mut bytes = [&MAGIC[..], &FORMAT_VERSION.to_le_bytes()].concat();
        self.encode(&mut bytes);
        bytes.extend(*blake3::hash(&bytes).as_bytes());

        let (draft, path) = (folder.join(MANIFEST_DRAFT), folder.join(MANIFEST));
        let file = disk.open(&draft).context("create", &draft)?;
        file.write_at(0, &bytes)
            .and_then(|()| file.set_len(bytes.len() as u64))
            .context("write", &draft)?;
        file.sync().context("sync", &draft)?;
        disk.rename(&draft, &path).context("replace", &path)?;
        disk.sync_folder(folder).context("sync", folder)
    }

    /// Notes that the log is durable up to `end`.
    pub(super) fn vouch_for(&mut self, end: Lsn) {
        self.segments.retain(|listed| listed.segment != end.segment);
        self.segments.push(end);
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.key.0);
        out.put_len(self.segments.len());
        for end in &self.segments {
            out.put_varint(end.segment.0);
            out.put_varint(end.offset);
        }
        out.put_len(self.partitions.len());
        for (name, &id) in &self.partitions {
            out.put_text(name);
            out.put_varint(id);
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            key: LogKey(reader.array()?),
            segments: reader
                .list(|r| Ok(Lsn { segment: Segment(r.varint()?), offset: r.varint()? }))?,
            partitions: reader.list(|r| Ok((r.text()?.to_owned(), r.varint()?)))?,
        })
    }
}
