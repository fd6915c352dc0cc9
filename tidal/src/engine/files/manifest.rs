//! The manifest, which says what other files must exist, and the spare, which only a repair reads.
//!
//! Without a manifest, a segment or a partition that had been lost would look like one that never
//! was. With it, opening can refuse.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::envelope::{self, Draft, Format};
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
    /// That of the database, as it was read. Only one of the current format is ever written.
    pub(crate) format: Format,
    pub(crate) key: LogKey,
    /// The segments that must exist, oldest first, each with a length that it must have. There are
    /// none only while the database is being created.
    pub(crate) segments: Vec<Lsn>,
    pub(crate) partitions: Inventory,
}

impl Manifest {
    pub(crate) fn new(key: LogKey, segments: Vec<Lsn>, partitions: Inventory) -> Self {
        Self { format: Format::CURRENT, key, segments, partitions }
    }

    pub(crate) fn read(disk: &dyn Disk, folder: &Path) -> Result<Option<Self>> {
        envelope::read(disk, &folder.join(MANIFEST), |format, reader| {
            Ok(Self {
                format,
                key: LogKey(reader.array()?),
                segments: reader.list(decode_lsn)?,
                partitions: decode_partitions(reader)?,
            })
        })
    }

    pub(crate) fn write(&self, disk: &dyn Disk, folder: &Path) -> Result<()> {
        Draft::open(disk, folder, MANIFEST)?.commit(|out| self.encode(out))
    }

    fn encode(&self, out: &mut Vec<u8>) {
        debug_assert_eq!(self.format, Format::CURRENT);
        out.extend(self.key.0);
        out.put_len(self.segments.len());
        for end in &self.segments {
            out.put_varint(end.segment.0);
            out.put_varint(end.offset);
        }
        encode_partitions(&self.partitions, out);
    }

    /// Notes that the log is durable up to `end`, which is in its newest segment.
    pub(crate) fn vouch_for(&mut self, end: Lsn) {
        self.segments.retain(|listed| listed.segment != end.segment);
        self.segments.push(end);
    }
}

/// The manifest of an open database.
pub(crate) struct ManifestFile {
    disk: Arc<dyn Disk>,
    folder: PathBuf,
    /// What the file is known to say.
    current: Mutex<Manifest>,
}

impl ManifestFile {
    pub(crate) fn new(disk: Arc<dyn Disk>, folder: PathBuf, current: Manifest) -> Self {
        Self { disk, folder, current: Mutex::new(current) }
    }

    /// Changes the manifest, and writes it if that made a difference.
    pub(crate) fn update(&self, change: impl FnOnce(&mut Manifest)) -> Result<()> {
        let mut current = self.current.lock();
        let mut next = current.clone();
        change(&mut next);
        if next != *current {
            next.write(&*self.disk, &self.folder)?;
            *current = next;
        }
        Ok(())
    }

    /// Opens the files for an update that must not fail for want of them.
    pub(crate) fn prepare_update(&self) -> Result<PreparedUpdate<'_>> {
        let draft = Draft::open(&*self.disk, &self.folder, MANIFEST)?;
        Ok(PreparedUpdate { current: &self.current, draft })
    }

    /// Writes the spare, unless its file says the same.
    pub(crate) fn keep_spare(&self, partitions: Inventory, checkpoint_row: Vec<u8>) -> Result<()> {
        let key = self.current.lock().key;
        Spare::new(key, partitions, checkpoint_row).keep(&*self.disk, &self.folder)
    }
}

/// No other update may be made while this is held.
pub(crate) struct PreparedUpdate<'a> {
    current: &'a Mutex<Manifest>,
    draft: Draft<'a>,
}

impl PreparedUpdate<'_> {
    pub(crate) fn commit(self, change: impl FnOnce(&mut Manifest)) -> Result<()> {
        let mut current = self.current.lock();
        let mut next = current.clone();
        change(&mut next);
        self.draft.commit(|out| next.encode(out))?;
        *current = next;
        Ok(())
    }
}

/// A second copy of the few bytes without which nothing else could be read. The log always reaches
/// back to its checkpoint.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Spare {
    pub(crate) format: Format,
    pub(crate) key: LogKey,
    pub(crate) partitions: Inventory,
    pub(crate) checkpoint_row: Vec<u8>,
}

impl Spare {
    pub(crate) fn new(key: LogKey, partitions: Inventory, checkpoint_row: Vec<u8>) -> Self {
        Self { format: Format::CURRENT, key, partitions, checkpoint_row }
    }

    pub(crate) fn read(disk: &dyn Disk, folder: &Path) -> Result<Option<Self>> {
        envelope::read(disk, &folder.join(SPARE), |format, reader| {
            Ok(Self {
                format,
                key: LogKey(reader.array()?),
                partitions: decode_partitions(reader)?,
                checkpoint_row: reader.rest().to_vec(),
            })
        })
    }

    /// Writes it, unless the file says the same. One that cannot be read is written again.
    pub(crate) fn keep(&self, disk: &dyn Disk, folder: &Path) -> Result<()> {
        if matches!(Self::read(disk, folder), Ok(Some(kept)) if kept == *self) {
            return Ok(());
        }
        Draft::open(disk, folder, SPARE)?.commit(|out| {
            out.extend(self.key.0);
            encode_partitions(&self.partitions, out);
            out.extend(&self.checkpoint_row);
        })
    }
}

fn decode_lsn(reader: &mut Reader<'_>) -> Decoded<Lsn> {
    Ok(Lsn { segment: Segment(reader.varint()?), offset: reader.varint()? })
}

fn encode_partitions(partitions: &Inventory, out: &mut Vec<u8>) {
    out.put_len(partitions.len());
    for (name, &id) in partitions {
        out.put_text(name);
        out.put_varint(id);
    }
}

fn decode_partitions(reader: &mut Reader<'_>) -> Decoded<Inventory> {
    reader.list(|reader| Ok((reader.text()?.to_owned(), reader.varint()?)))
}
