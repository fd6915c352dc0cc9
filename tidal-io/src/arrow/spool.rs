//! Rows that are written once and then read once, in order and in bounded memory.
//!
//! They are encoded end to end. The newest chunk is in memory, and each earlier one is compressed
//! in a temporary file that has no name, so a small result never touches the disk.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Seek, Write};
use std::marker::PhantomData;
use std::mem;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::report::{Error, ErrorKind, Result};

const CHUNK_BYTES: usize = 4 << 20;

pub(crate) struct Spool<T> {
    file: Option<File>,
    /// The length of each chunk in the file.
    stored: VecDeque<usize>,
    newest: Vec<u8>,
    row: PhantomData<fn(T) -> T>,
}

impl<T: Serialize + DeserializeOwned> Spool<T> {
    pub(crate) fn new() -> Self {
        Self { file: None, stored: VecDeque::new(), newest: Vec::new(), row: PhantomData }
    }

    /// A row must take at least a byte, as a list or an enum does.
    pub(crate) fn push(&mut self, row: &T) -> Result<()> {
        self.newest = postcard::to_extend(row, mem::take(&mut self.newest)).map_err(failed)?;
        if self.newest.len() < CHUNK_BYTES {
            return Ok(());
        }
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile().map_err(failed)?),
        };
        let packed = lz4_flex::compress_prepend_size(&self.newest);
        file.write_all(&packed).map_err(failed)?;
        self.stored.push_back(packed.len());
        self.newest.clear();
        Ok(())
    }

    pub(crate) fn into_rows(mut self) -> Result<SpooledRows<T>> {
        if let Some(file) = &mut self.file {
            file.rewind().map_err(failed)?;
        }
        Ok(SpooledRows { spool: self, chunk: Vec::new(), read: 0 })
    }

    /// Takes the oldest chunk. It is empty once there are no more.
    fn take_chunk(&mut self) -> Result<Vec<u8>> {
        let (Some(file), Some(length)) = (&mut self.file, self.stored.pop_front()) else {
            return Ok(mem::take(&mut self.newest));
        };
        let mut packed = vec![0; length];
        file.read_exact(&mut packed).map_err(failed)?;
        lz4_flex::decompress_size_prepended(&packed).map_err(failed)
    }
}

pub(crate) struct SpooledRows<T> {
    spool: Spool<T>,
    chunk: Vec<u8>,
    /// How much of the chunk has been read.
    read: usize,
}

impl<T: Serialize + DeserializeOwned> SpooledRows<T> {
    fn next_row(&mut self) -> Result<Option<T>> {
        if self.read == self.chunk.len() {
            self.chunk = self.spool.take_chunk()?;
            self.read = 0;
        }
        if self.chunk.is_empty() {
            return Ok(None);
        }
        let (row, rest) = postcard::take_from_bytes(&self.chunk[self.read..]).map_err(failed)?;
        self.read = self.chunk.len() - rest.len();
        Ok(Some(row))
    }
}

impl<T: Serialize + DeserializeOwned> Iterator for SpooledRows<T> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_row().transpose()
    }
}

fn failed(cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    let folder = std::env::temp_dir();
    Error::foreign(ErrorKind::Io, cause)
        .context(format_args!("cannot keep rows in a temporary file in {}", folder.display()))
}
