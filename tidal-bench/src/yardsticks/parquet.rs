//! The shop's events as one Parquet file, as small as the format's settings make it.
//!
//! The file is one row group, with dictionaries that never overflow, large pages and no statistics.
//! It is written in order of time and in order of series, and the smaller counts.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::SerializedFileReader;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::record::RowAccessor;
use parquet::schema::parser::parse_message_type;
use tidal::{Event, Timestamp};

use crate::workload::shop::{Digest, MILLISECOND, Shop, ShopEvent};

pub const NAME: &str = "Parquet with zstd";

const SCHEMA: &str = "message events {
    required binary signal (STRING);
    required binary entity (STRING);
    required int64 time (TIMESTAMP(MILLIS, true));
    required double weight;
    required binary id (STRING);
    required binary user (STRING);
    required binary category (STRING);
    required binary device (STRING);
    required double price;
}";
const PAGE_BYTES: usize = 8 << 20;
const DICTIONARY_BYTES: usize = 1 << 30;

/// The bytes of the smaller file. Each is read back and compared with the events.
pub fn smallest_bytes(shop: &Shop, folder: &Path) -> Result<u64> {
    let mut by_series = shop.events.clone();
    by_series.sort_by_key(|event| (event.signal, event.item, event.time));
    let expected = shop.digest();
    let path = folder.join("shop.parquet");
    let mut smallest = u64::MAX;
    for events in [&shop.events, &by_series] {
        write(events, &path)?;
        ensure!(read_digest(&path)? == expected, "Parquet's events differ from those written");
        smallest = smallest.min(path.metadata()?.len());
    }
    Ok(smallest)
}

fn properties() -> Result<WriterProperties> {
    Ok(WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::try_new(19)?))
        .set_statistics_enabled(EnabledStatistics::None)
        .set_dictionary_page_size_limit(DICTIONARY_BYTES)
        .set_data_page_size_limit(PAGE_BYTES)
        .set_data_page_row_count_limit(usize::MAX)
        // Times and ids do not repeat, so a dictionary would only add to them.
        .set_column_dictionary_enabled("time".into(), false)
        .set_column_encoding("time".into(), Encoding::DELTA_BINARY_PACKED)
        .set_column_dictionary_enabled("id".into(), false)
        .set_column_encoding("id".into(), Encoding::DELTA_LENGTH_BYTE_ARRAY)
        // Random digits have no matches worth taking, and the higher levels take them at a loss.
        .set_column_compression("id".into(), Compression::ZSTD(ZstdLevel::try_new(1)?))
        .build())
}

fn write(events: &[ShopEvent], path: &Path) -> Result<()> {
    let schema = parse_message_type(SCHEMA)?;
    let out = BufWriter::new(File::create(path)?);
    let mut file = SerializedFileWriter::new(out, schema.into(), properties()?.into())?;
    Columns { group: file.next_row_group()?, events }.write_all()?;
    file.close()?;
    Ok(())
}

/// Writes a row group's columns, in the order of [`SCHEMA`].
struct Columns<'a> {
    group: SerializedRowGroupWriter<'a, BufWriter<File>>,
    events: &'a [ShopEvent],
}

impl Columns<'_> {
    fn write_all(mut self) -> Result<()> {
        self.write_texts(|event| event.signal.to_owned())?;
        self.write_texts(ShopEvent::entity)?;
        self.write::<Int64Type>(|event| event.time / MILLISECOND)?;
        self.write::<DoubleType>(ShopEvent::weight)?;
        self.write_texts(ShopEvent::id)?;
        self.write_texts(ShopEvent::user)?;
        self.write_texts(ShopEvent::category)?;
        self.write_texts(|event| event.device.to_owned())?;
        self.write::<DoubleType>(ShopEvent::price)?;
        self.group.close()?;
        Ok(())
    }

    fn write<T: DataType>(&mut self, value_of: impl Fn(&ShopEvent) -> T::T) -> Result<()> {
        let mut column = self.group.next_column()?.context("the schema lacks a column")?;
        let values = Vec::from_iter(self.events.iter().map(value_of));
        column.typed::<T>().write_batch(&values, None, None)?;
        Ok(column.close()?)
    }

    fn write_texts(&mut self, text_of: impl Fn(&ShopEvent) -> String) -> Result<()> {
        self.write::<ByteArrayType>(|event| ByteArray::from(text_of(event).into_bytes()))
    }
}

fn read_digest(path: &Path) -> Result<Digest> {
    let mut digest = Digest::default();
    for row in SerializedFileReader::new(File::open(path)?)? {
        let row = row?;
        let event = Event::new(row.get_string(0)?, row.get_string(1)?)
            .at(Timestamp::from_nanos(row.get_timestamp_millis(2)? * MILLISECOND))
            .weight(row.get_double(3)?)
            .id(row.get_string(4)?)
            .field("user", row.get_string(5)?.as_str())
            .field("category", row.get_string(6)?.as_str())
            .field("device", row.get_string(7)?.as_str())
            .field("price", row.get_double(8)?);
        digest.add(&event);
    }
    Ok(digest)
}
