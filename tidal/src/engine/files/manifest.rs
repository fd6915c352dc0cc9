//! The manifest, which says what other files must exist, and the spare, which only a repair reads.

use std::path::Path;

use super::envelope;
use crate::disk::Disk;
use crate::model::Result;
use crate::model::codec::{Decoded, Put, Reader};
use crate::storage::Inventory;
use crate::wal::{LogKey, Lsn, Segment};

pub(crate) const MANIFEST: &str = "tidal.manifest";
pub(crate) const MANIFEST_DRAFT: &str = "tidal.manifest.new";
pub(crate) const SPARE: &str = "tidal.spare";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Manifest {
    pub(crate) key: LogKey,
    /// The segments that must exist, each with a length that it must have. There are none only
    /// while the database is being created.
    pub(crate) segments: Vec<Lsn>,
    pub(crate) partitions: Inventory,
}

impl Manifest {
    pub(crate) fn read(disk: &dyn Disk, folder: &Path) -> Result<Option<Self>> {
        envelope::read(disk, &folder.join(MANIFEST), |reader| {
            Ok(Self {
                key: LogKey(reader.array()?),
                segments: reader
                    .list(|r| Ok(Lsn { segment: Segment(r.varint()?), offset: r.varint()? }))?,
                partitions: read_partitions(reader)?,
            })
        })
    }

    pub(crate) fn write(&self, disk: &dyn Disk, folder: &Path) -> Result<()> {
        envelope::write(disk, folder, MANIFEST, |out| {
            out.extend(self.key.0);
            out.put_len(self.segments.len());
            for end in &self.segments {
                out.put_varint(end.segment.0);
                out.put_varint(end.offset);
            }
            put_partitions(out, &self.partitions);
        })
    }

    /// Notes that the log is durable up to `end`.
    pub(crate) fn vouch_for(&mut self, end: Lsn) {
        self.segments.retain(|listed| listed.segment != end.segment);
        self.segments.push(end);
    }
}

/// A second copy of the few bytes without which nothing else could be read. The log always reaches
/// back to its checkpoint.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Spare {
    pub(crate) key: LogKey,
    pub(crate) partitions: Inventory,
    pub(crate) checkpoint_row: Vec<u8>,
}

impl Spare {
    pub(crate) fn read(disk: &dyn Disk, folder: &Path) -> Result<Option<Self>> {
        envelope::read(disk, &folder.join(SPARE), |reader| {
            let (key, partitions) = (LogKey(reader.array()?), read_partitions(reader)?);
            Ok(Self { key, partitions, checkpoint_row: reader.rest().to_vec() })
        })
    }

    /// Writes it, unless the file says the same.
    pub(crate) fn keep(&self, disk: &dyn Disk, folder: &Path) -> Result<()> {
        if Self::read(disk, folder).is_ok_and(|kept| kept.as_ref() == Some(self)) {
            return Ok(());
        }
        envelope::write(disk, folder, SPARE, |out| {
            out.extend(self.key.0);
            put_partitions(out, &self.partitions);
            out.extend(&self.checkpoint_row);
        })
    }
}

fn put_partitions(out: &mut Vec<u8>, partitions: &Inventory) {
    out.put_len(partitions.len());
    for (name, &id) in partitions {
        out.put_text(name);
        out.put_varint(id);
    }
}

fn read_partitions(reader: &mut Reader<'_>) -> Decoded<Inventory> {
    reader.list(|reader| Ok((reader.text()?.to_owned(), reader.varint()?)))
}
