//! The header before each page. It is read here because the `parquet` crate shows a header only
//! after it has allocated what that asks for.

use std::io::Read;

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::{Page, PageMetadata};

use super::damage::damaged;
use super::thrift::{Field, Kind, Thrift};
use crate::report::Result;

pub(super) struct PageHeader {
    pub(super) stored_bytes: usize,
    pub(super) unpacked_bytes: usize,
    /// The CRC-32 of the stored bytes.
    pub(super) checksum: Option<u32>,
    /// The page, with an empty buffer. It is `None` for an index page, which nothing reads.
    pub(super) page: Option<Page>,
}

impl PageHeader {
    /// The ids below are those of the format's `PageHeader` and of the structs within it.
    pub(super) fn read(thrift: &mut Thrift<impl Read>) -> Result<Self> {
        let mut outer = Scalars::default();
        let mut data = Scalars::default();
        let mut dictionary = Scalars::default();
        let mut data_v2 = Scalars::default();
        thrift.read_struct(|thrift, field| match (field.id, field.kind) {
            (5, Kind::Struct) => data.read_struct(thrift),
            (7, Kind::Struct) => dictionary.read_struct(thrift),
            (8, Kind::Struct) => data_v2.read_struct(thrift),
            _ => outer.read_field(thrift, field),
        })?;
        let page = match outer.count(1)? {
            0 => Some(data_page(&data)?),
            1 => None,
            2 => Some(dictionary_page(&dictionary)?),
            3 => Some(data_page_v2(&data_v2)?),
            other => return Err(damaged(format!("it has the unknown type {other}"))),
        };
        Ok(Self {
            unpacked_bytes: outer.count(2)? as usize,
            stored_bytes: outer.count(3)? as usize,
            checksum: outer.by_id[4].map(|checksum| checksum as u32),
            page,
        })
    }
}

fn data_page(fields: &Scalars) -> Result<Page> {
    Ok(Page::DataPage {
        buf: Bytes::new(),
        num_values: fields.count(1)?,
        encoding: fields.encoding(2)?,
        def_level_encoding: fields.encoding(3)?,
        rep_level_encoding: fields.encoding(4)?,
        statistics: None,
    })
}

fn dictionary_page(fields: &Scalars) -> Result<Page> {
    Ok(Page::DictionaryPage {
        buf: Bytes::new(),
        num_values: fields.count(1)?,
        encoding: fields.encoding(2)?,
        is_sorted: fields.by_id[3] == Some(1),
    })
}

fn data_page_v2(fields: &Scalars) -> Result<Page> {
    Ok(Page::DataPageV2 {
        buf: Bytes::new(),
        num_values: fields.count(1)?,
        num_nulls: fields.count(2)?,
        num_rows: fields.count(3)?,
        encoding: fields.encoding(4)?,
        def_levels_byte_len: fields.count(5)?,
        rep_levels_byte_len: fields.count(6)?,
        is_compressed: fields.by_id[7] != Some(0),
        statistics: None,
    })
}

/// What the decoder asks of a page that it has not reached.
pub(super) fn metadata_of(page: &Page) -> PageMetadata {
    let num_rows = match page {
        Page::DataPageV2 { num_rows, .. } => Some(*num_rows as usize),
        Page::DataPage { .. } | Page::DictionaryPage { .. } => None,
    };
    let is_dict = page.is_dictionary_page();
    PageMetadata { num_rows, num_levels: (!is_dict).then_some(page.num_values() as usize), is_dict }
}

/// The numbers and truth values among a struct's first fields. True is 1.
#[derive(Default)]
struct Scalars {
    by_id: [Option<i64>; 8],
}

impl Scalars {
    fn read_struct(&mut self, thrift: &mut Thrift<impl Read>) -> Result<()> {
        thrift.read_struct(|thrift, field| self.read_field(thrift, field))
    }

    fn read_field(&mut self, thrift: &mut Thrift<impl Read>, field: Field) -> Result<()> {
        let value = match field.kind {
            Kind::Int => thrift.int()?,
            Kind::Bool(truth) => truth.into(),
            other => return thrift.skip(other),
        };
        if let Ok(id) = usize::try_from(field.id)
            && let Some(slot) = self.by_id.get_mut(id)
        {
            *slot = Some(value);
        }
        Ok(())
    }

    /// A field that the format requires, and that cannot be negative.
    fn count(&self, id: usize) -> Result<u32> {
        match self.by_id[id] {
            Some(count @ 0..=0x7fff_ffff) => Ok(count as u32),
            Some(other) => Err(damaged(format!("its header has the count {other}"))),
            None => Err(damaged("its header lacks a field")),
        }
    }

    fn encoding(&self, id: usize) -> Result<Encoding> {
        let code = self.count(id)?;
        match Encoding::VARIANTS.iter().find(|&&encoding| encoding as u32 == code) {
            Some(&encoding) => Ok(encoding),
            None => Err(damaged(format!("it has the unknown encoding {code}"))),
        }
    }
}
