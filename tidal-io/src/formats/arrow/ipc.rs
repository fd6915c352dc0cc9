//! Batches from Arrow's IPC stream or file, which is also Feather 2.
//!
//! ```text
//! message:  ff ff ff ff | length | metadata, a FlatBuffer | body
//! stream:   schema | dictionaries and batches ... | ff ff ff ff 00 00 00 00
//! file:     ARROW1 | a stream | footer: the schema, and where each message is | length | ARROW1
//! ```
//!
//! `arrow-ipc` decodes each message, but its readers believe the sizes that a file states, and an
//! allocation that fails ends the process. So the messages are found here, and what each would take
//! is charged to the same budget as Parquet's pages.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::{Buffer, MutableBuffer};
use arrow_ipc::convert::try_fb_to_schema;
use arrow_ipc::reader::{read_dictionary, read_record_batch};
use arrow_ipc::{Message, root_as_footer_with_opts, root_as_message_with_opts};
use arrow_schema::{Schema, SchemaRef};
use flatbuffers::VerifierOptions;

use crate::formats::parquet::{Budget, Lease};
use crate::report::{Error, Result};
use crate::source::arrow_damage::{damaged, guarded};

pub(super) const MAGIC_BYTES: usize = 8;
const FILE_START: &[u8] = b"ARROW1\0\0";
const FILE_END: &[u8] = b"ARROW1";
const MESSAGE_START: [u8; 4] = [0xff; 4];
const MAX_METADATA_BYTES: u64 = 64 << 20;

pub(super) fn starts_like_ipc(magic: &[u8]) -> bool {
    magic.starts_with(FILE_START) || magic.starts_with(&MESSAGE_START)
}

#[derive(Clone, Copy)]
pub(super) struct Extent {
    /// How much of the file is read, so that a later pass sees no more than the first did.
    pub(super) bytes: u64,
    /// Its size before any gzip or zstd was undone, which sets its budget.
    pub(super) stored_bytes: u64,
}

/// One pass over the batches.
pub(super) struct IpcReader {
    cursor: Cursor,
    schema: SchemaRef,
    /// Where a file's remaining messages start. Those of a stream just follow one another.
    starts: Option<VecDeque<u64>>,
    budget: Budget,
    dictionaries: HashMap<i64, ArrayRef>,
    dictionary_leases: HashMap<i64, Vec<Lease>>,
    lacks_end_marker: bool,
}

impl IpcReader {
    pub(super) fn open(file: Arc<File>, extent: Extent) -> Result<Self> {
        let mut cursor = Cursor { file, position: 0, end: extent.bytes };
        let is_file = cursor.take(MAGIC_BYTES as u64)?.starts_with(FILE_START);
        let (schema, starts) = if is_file {
            let footer = Footer::read(&mut cursor)?;
            (footer.schema, Some(footer.starts))
        } else {
            cursor.position = 0;
            let metadata = cursor.metadata()?.ok_or_else(|| damaged("it has no schema"))?;
            (schema_of(message_in(&metadata)?.header_as_schema())?, None)
        };
        Ok(Self {
            cursor,
            schema: Arc::new(schema),
            starts,
            budget: Budget::for_file(extent.stored_bytes),
            dictionaries: HashMap::new(),
            dictionary_leases: HashMap::new(),
            lacks_end_marker: false,
        })
    }

    pub(super) fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// Whether a stream has just stopped, as it may. One that is cut between batches does so too.
    pub(super) fn lacks_end_marker(&self) -> bool {
        self.lacks_end_marker
    }

    /// It must not be called again after the end or an error.
    pub(super) fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        while let Some(metadata) = self.next_metadata()? {
            let message = message_in(&metadata)?;
            let version = message.version();
            if let Some(batch) = message.header_as_record_batch() {
                let (body, _lease) = self.body(message, batch)?;
                let schema = self.schema();
                let read =
                    || read_record_batch(&body, batch, schema, &self.dictionaries, None, &version);
                return guarded(read).map(Some);
            }
            let dictionary = message.header_as_dictionary_batch();
            let Some((dictionary, values)) = dictionary.and_then(|it| Some((it, it.data()?)))
            else {
                return Err(damaged("a message is neither a batch nor a dictionary"));
            };
            if !dictionary.isDelta() {
                self.dictionaries.remove(&dictionary.id());
                self.dictionary_leases.remove(&dictionary.id());
            }
            let (body, lease) = self.body(message, values)?;
            let known = &mut self.dictionaries;
            guarded(|| read_dictionary(&body, dictionary, &self.schema, known, &version))?;
            self.dictionary_leases.entry(dictionary.id()).or_default().push(lease);
        }
        Ok(None)
    }

    fn next_metadata(&mut self) -> Result<Option<Buffer>> {
        if let Some(starts) = &mut self.starts {
            let Some(start) = starts.pop_front() else { return Ok(None) };
            self.cursor.position = start;
            let metadata = self.cursor.metadata()?;
            return metadata.ok_or_else(|| damaged("a batch is missing")).map(Some);
        }
        if self.cursor.left() == 0 {
            self.lacks_end_marker = true;
            return Ok(None);
        }
        let metadata = self.cursor.metadata()?;
        if metadata.is_none() && self.cursor.left() > 0 {
            return Err(Error::invalid(
                "there is more after the end of its Arrow stream; give each stream as a file of its own",
            ));
        }
        Ok(metadata)
    }

    /// Reads a message's body, and leases all that decoding it can take.
    fn body(
        &mut self,
        message: Message<'_>,
        batch: arrow_ipc::RecordBatch<'_>,
    ) -> Result<(Buffer, Lease)> {
        let stored_bytes = size(message.bodyLength())?;
        self.cursor.require(stored_bytes)?;
        drop(self.lease(stored_bytes)?);
        let body = self.cursor.take(stored_bytes)?;

        // Nulls and runs take no room here whatever their number, so each value counts for a byte.
        let mut bytes = size(batch.length())?;
        for node in batch.nodes().into_iter().flatten() {
            bytes = bytes.saturating_add(size(node.length())?);
        }
        // Buffers may overlap, and each is copied if it is compressed or not aligned.
        for buffer in batch.buffers().into_iter().flatten() {
            let start = usize::try_from(buffer.offset()).ok();
            let prefix = start.and_then(|start| body.get(start..)?.first_chunk());
            let is_packed = batch.compression().is_some() && buffer.length() > 0;
            let unpacked =
                prefix.filter(|_| is_packed).map_or(0, |&bytes| i64::from_le_bytes(bytes));
            bytes =
                bytes.saturating_add(size(buffer.length())?.max(unpacked.max(0).unsigned_abs()));
        }
        Ok((body, self.lease(bytes.max(stored_bytes))?))
    }

    fn lease(&self, bytes: u64) -> Result<Lease> {
        self.budget.lease(bytes).map_err(|_| {
            Error::invalid(format!(
                "a batch needs {} MiB of memory, which takes the file past its limit of 256 MiB and \
                 1,000 times its size; write it in smaller batches, or without compression",
                bytes.div_ceil(1 << 20)
            ))
        })
    }
}

struct Footer {
    schema: Schema,
    /// The dictionaries come first, since a file may have them after the batches that use them.
    starts: VecDeque<u64>,
}

impl Footer {
    fn read(cursor: &mut Cursor) -> Result<Self> {
        let no_footer = || damaged("it has no footer");
        let tail_start = cursor.end.checked_sub(4 + FILE_END.len() as u64).ok_or_else(no_footer)?;
        cursor.position = tail_start;
        let len = u64::from(u32::from_le_bytes(cursor.word()?));
        if *cursor.take(FILE_END.len() as u64)? != *FILE_END {
            return Err(no_footer());
        }
        cursor.position = tail_start.checked_sub(len).ok_or_else(no_footer)?;
        let bytes = cursor.take_metadata(len)?;
        let footer =
            root_as_footer_with_opts(&limits_for(&bytes), &bytes).map_err(|_| no_footer())?;
        let blocks = footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten();
        let starts = blocks.map(|block| size(block.offset())).collect::<Result<_>>()?;
        Ok(Self { schema: schema_of(footer.schema())?, starts })
    }
}

fn schema_of(stored: Option<arrow_ipc::Schema<'_>>) -> Result<Schema> {
    let stored = stored.ok_or_else(|| damaged("it has no schema"))?;
    if !stored.endianness().equals_to_target_endianness() {
        return Err(Error::invalid("its Arrow data has another byte order than this machine's"));
    }
    guarded(|| try_fb_to_schema(stored))
}

fn message_in(metadata: &[u8]) -> Result<Message<'_>> {
    root_as_message_with_opts(&limits_for(metadata), metadata)
        .map_err(|_| damaged("the description of a message cannot be read"))
}

/// A FlatBuffer may point to one of its parts any number of times, and each would become a copy.
fn limits_for(metadata: &[u8]) -> VerifierOptions {
    VerifierOptions {
        max_apparent_size: 8 * metadata.len() + (1 << 20),
        ..VerifierOptions::default()
    }
}

fn size(stated: i64) -> Result<u64> {
    u64::try_from(stated).map_err(|_| damaged("it states a negative size"))
}

/// A place in a file, whose own position other passes move.
struct Cursor {
    file: Arc<File>,
    position: u64,
    end: u64,
}

impl Cursor {
    fn left(&self) -> u64 {
        self.end.saturating_sub(self.position)
    }

    fn require(&self, bytes: u64) -> Result<()> {
        if bytes > self.left() {
            return Err(damaged(format!(
                "{bytes} bytes should follow byte {}, and only {} do",
                self.position,
                self.left()
            )));
        }
        Ok(())
    }

    /// The buffer is aligned, so that arrays can point into it.
    fn take(&mut self, bytes: u64) -> Result<Buffer> {
        self.require(bytes)?;
        let len = usize::try_from(bytes).map_err(Error::refused)?;
        let mut buffer = MutableBuffer::try_from_len_zeroed(len).map_err(|_| {
            Error::invalid(format!("there is no memory for a batch of {bytes} bytes"))
        })?;
        let mut file = &*self.file;
        file.seek(SeekFrom::Start(self.position))?;
        file.read_exact(&mut buffer)?;
        self.position += bytes;
        Ok(buffer.into())
    }

    fn word(&mut self) -> Result<[u8; 4]> {
        let mut word = [0; 4];
        word.copy_from_slice(&self.take(4)?);
        Ok(word)
    }

    /// That of the next message. `None` is the marker of a stream's end.
    fn metadata(&mut self) -> Result<Option<Buffer>> {
        if self.word()? != MESSAGE_START {
            return Err(damaged(format!("no message starts at byte {}", self.position - 4)));
        }
        match u32::from_le_bytes(self.word()?) {
            0 => Ok(None),
            len => self.take_metadata(len.into()).map(Some),
        }
    }

    fn take_metadata(&mut self, bytes: u64) -> Result<Buffer> {
        if bytes > MAX_METADATA_BYTES {
            return Err(damaged(format!("it claims {bytes} bytes for a description")));
        }
        self.take(bytes)
    }
}
