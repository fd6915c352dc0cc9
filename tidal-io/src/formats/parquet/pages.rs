//! The pages of one column chunk, checked on their way to the decoder.
//!
//! A page is read only if it lies within the file, and unpacked only if the budget has room for it.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;

use super::budget::Budget;
use super::codecs;
use super::damage::{carried, damaged};
use super::decoder_cost::DecoderCost;
use super::page_header::{PageHeader, metadata_of};
use super::thrift::Thrift;
use crate::report::{Error, Result};

/// Most headers are under 100 bytes.
const HEADER_BUFFER_BYTES: usize = 1024;

/// What the columns of a file share.
#[derive(Clone)]
pub(super) struct PageSource {
    pub(super) file: Arc<File>,
    pub(super) file_bytes: u64,
    pub(super) budget: Budget,
}

pub(super) struct Pages {
    source: PageSource,
    codec: Compression,
    /// Where the next header is, and where the chunk ends.
    offset: u64,
    end: u64,
    /// The page whose header has been read ahead.
    peeked: Option<StoredPage>,
    cost: DecoderCost,
}

/// A page whose header has been read, and whose body is known to lie within the file.
struct StoredPage {
    header_offset: u64,
    body_offset: u64,
    stored_bytes: usize,
    unpacked_bytes: usize,
    checksum: Option<u32>,
    /// With an empty buffer.
    page: Page,
}

impl Pages {
    /// The decoder will be asked for `batch_rows` rows at a time.
    pub(super) fn new(source: &PageSource, chunk: &ColumnChunkMetaData, batch_rows: u64) -> Self {
        // Some writers give the offset 0 for a dictionary that they do not have.
        let dictionary = chunk.dictionary_page_offset().filter(|&offset| offset != 0);
        // What is negative becomes a place past the end of the file.
        let offset = dictionary.unwrap_or(chunk.data_page_offset()).cast_unsigned();
        let len = chunk.compressed_size().max(0).cast_unsigned();
        Self {
            source: source.clone(),
            codec: chunk.compression(),
            offset,
            end: offset.saturating_add(len),
            peeked: None,
            cost: DecoderCost::new(chunk.column_descr_ptr(), batch_rows, &source.budget),
        }
    }

    fn peek(&mut self) -> Result<Option<&StoredPage>> {
        while self.peeked.is_none() && self.offset < self.end {
            let offset = self.offset;
            self.peeked = self.read_header().map_err(|error| in_page(error, offset))?;
        }
        Ok(self.peeked.as_ref())
    }

    /// Moves past the next page. `None` is one that nothing reads.
    fn read_header(&mut self) -> Result<Option<StoredPage>> {
        let header_offset = self.offset;
        let room = self.end.min(self.source.file_bytes).saturating_sub(header_offset);
        if room == 0 {
            return Err(damaged("it is past the end of the file"));
        }
        let input = self.file_at(header_offset)?.take(room);
        let mut thrift = Thrift::new(BufReader::with_capacity(HEADER_BUFFER_BYTES, input));
        let PageHeader { stored_bytes, unpacked_bytes, checksum, page } =
            PageHeader::read(&mut thrift)?;
        let header_bytes = thrift.position();

        let left = room - header_bytes;
        if stored_bytes as u64 > left {
            return Err(damaged(format!("it claims {stored_bytes} bytes, where {left} are left")));
        }
        let body_offset = header_offset + header_bytes;
        self.offset = body_offset + stored_bytes as u64;
        let Some(page) = page else { return Ok(None) };
        Ok(Some(StoredPage {
            header_offset,
            body_offset,
            stored_bytes,
            unpacked_bytes,
            checksum,
            page,
        }))
    }

    fn next_page(&mut self) -> Result<Option<Page>> {
        self.peek()?;
        let Some(stored) = self.peeked.take() else { return Ok(None) };
        let offset = stored.header_offset;
        self.load(stored).map(Some).map_err(|error| in_page(error, offset))
    }

    fn load(&mut self, stored: StoredPage) -> Result<Page> {
        let body = self.read_body(&stored)?;
        let body = self.unpack(&stored, body)?;
        let mut page = stored.page;
        let (Page::DataPage { buf, .. }
        | Page::DataPageV2 { buf, .. }
        | Page::DictionaryPage { buf, .. }) = &mut page;
        *buf = body;
        self.cost.admit(&page)?;
        Ok(page)
    }

    fn read_body(&self, stored: &StoredPage) -> Result<Bytes> {
        // Even this is leased, since any number of columns can name the same bytes.
        let lease = self.source.budget.lease(stored.stored_bytes as u64)?;
        let mut body = vec![0; stored.stored_bytes];
        self.file_at(stored.body_offset)?.read_exact(&mut body)?;
        if stored.checksum.is_some_and(|checksum| checksum != crc32fast::hash(&body)) {
            return Err(damaged("its checksum does not match"));
        }
        Ok(lease.attach_to(body))
    }

    fn unpack(&self, stored: &StoredPage, body: Bytes) -> Result<Bytes> {
        // A data page of the second version keeps its levels apart, and never compresses them.
        let mut level_bytes = 0;
        let mut is_packed = self.codec != Compression::UNCOMPRESSED;
        if let Page::DataPageV2 {
            rep_levels_byte_len, def_levels_byte_len, is_compressed, ..
        } = stored.page
        {
            level_bytes = rep_levels_byte_len as usize + def_levels_byte_len as usize;
            is_packed &= is_compressed;
        }
        if !is_packed {
            return Ok(body);
        }
        if level_bytes > body.len().min(stored.unpacked_bytes) {
            return Err(damaged("its levels run past its end"));
        }
        let (levels, packed) = body.split_at(level_bytes);
        let size = stored.unpacked_bytes - level_bytes;
        codecs::check_size(self.codec, packed.len(), size)?;

        let lease = self.source.budget.lease(stored.unpacked_bytes as u64)?;
        let mut unpacked = Vec::new();
        if unpacked.try_reserve_exact(stored.unpacked_bytes).is_err() {
            let bytes = stored.unpacked_bytes;
            return Err(Error::invalid(format!("there is no memory for its {bytes} bytes")));
        }
        unpacked.extend_from_slice(levels);
        codecs::unpack(self.codec, packed, size, &mut unpacked)?;
        Ok(lease.attach_to(unpacked))
    }

    /// The columns share one handle, so every read seeks first.
    fn file_at(&self, offset: u64) -> Result<&File> {
        let mut file = &*self.source.file;
        file.seek(SeekFrom::Start(offset))?;
        Ok(file)
    }
}

fn in_page(error: Error, offset: u64) -> Error {
    error.context(format_args!("the page at byte {offset}"))
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>, ParquetError> {
        self.next_page().map_err(carried)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>, ParquetError> {
        let next = self.peek().map_err(carried)?;
        Ok(next.map(|stored| metadata_of(&stored.page)))
    }

    fn skip_next_page(&mut self) -> Result<(), ParquetError> {
        self.get_next_page()?;
        Ok(())
    }
}

impl Iterator for Pages {
    type Item = Result<Page, ParquetError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
