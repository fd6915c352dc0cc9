//! Small Parquet files that ask for gigabytes, and honest ones with large pages.
//!
//! No writer makes most of these, so they are put together here, byte by byte. The command reads each
//! with 1 GiB of address space, so an allocation that a file has talked it into would end it.

use std::process::Command;

use crate::forms::gzip;
use crate::shell::{Ran, Shell, TIDAL};

const MIB: usize = 1 << 20;
const MOST: i64 = i32::MAX as i64;
const OVER_BUDGET: &str = "past its limit of 256 MiB and 1,000 times its size";

/// The format's numbers for codecs, encodings and repetitions.
const UNCOMPRESSED: i64 = 0;
const SNAPPY: i64 = 1;
const GZIP: i64 = 2;
const BROTLI: i64 = 4;
const LZ4: i64 = 5;
const ZSTD: i64 = 6;
const LZ4_RAW: i64 = 7;
const PLAIN: i64 = 0;
const RLE: i64 = 3;
const DELTA_LENGTH_BYTE_ARRAY: i64 = 6;
const DELTA_BYTE_ARRAY: i64 = 7;
const REQUIRED: i64 = 0;
const REPEATED: i64 = 2;
const BYTE_ARRAY: i64 = 6;

fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

fn signed(number: i64) -> Vec<u8> {
    varint(((number << 1) ^ (number >> 63)) as u64)
}

/// A struct in Thrift's compact protocol. Its fields are added in the order of their ids.
#[derive(Clone, Default)]
struct Thrift {
    bytes: Vec<u8>,
    last_id: u8,
}

impl Thrift {
    fn field(mut self, id: u8, kind: u8, value: &[u8]) -> Self {
        self.bytes.push((id - self.last_id) << 4 | kind);
        self.bytes.extend(value);
        self.last_id = id;
        self
    }

    fn int(self, id: u8, number: i64) -> Self {
        self.field(id, 5, &signed(number))
    }

    fn text(self, id: u8, text: &str) -> Self {
        self.field(id, 8, &[&varint(text.len() as u64), text.as_bytes()].concat())
    }

    fn nested(self, id: u8, inner: Self) -> Self {
        self.field(id, 12, &inner.end())
    }

    fn list(self, id: u8, elements: Vec<Self>) -> Self {
        let mut list = [vec![0xfc], varint(elements.len() as u64)].concat();
        for element in elements {
            list.extend(element.end());
        }
        self.field(id, 9, &list)
    }

    fn end(mut self) -> Vec<u8> {
        self.bytes.push(0);
        self.bytes
    }
}

fn group(name: &str, children: usize) -> Thrift {
    Thrift::default().int(3, REQUIRED).text(4, name).int(5, children as i64)
}

fn leaf(name: &str, repetition: i64) -> Thrift {
    Thrift::default().int(1, BYTE_ARRAY).int(3, repetition).text(4, name)
}

fn with_footer(pages: &[u8], schema: Vec<Thrift>, rows: i64, groups: Vec<Thrift>) -> Vec<u8> {
    let footer = Thrift::default().int(1, 1).list(2, schema).int(3, rows).list(4, groups).end();
    [b"PAR1", pages, &footer, &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat()
}

/// A data page, with the sizes that its header states.
struct Page {
    values: i64,
    encoding: i64,
    unpacked_bytes: i64,
    stored_bytes: i64,
    body: Vec<u8>,
}

impl Page {
    fn plain(body: Vec<u8>) -> Self {
        let len = body.len() as i64;
        Self { values: 1, encoding: PLAIN, unpacked_bytes: len, stored_bytes: len, body }
    }

    /// `start` and then some MiB of zeros, in zstd.
    fn zstd(start: &[u8], zero_mebibytes: usize) -> Self {
        let mut body = zstd::bulk::compress(start, 1).unwrap();
        body.extend(zstd::bulk::compress(&vec![0; MIB], 1).unwrap().repeat(zero_mebibytes));
        Self { unpacked_bytes: (start.len() + zero_mebibytes * MIB) as i64, ..Self::plain(body) }
    }

    /// One text of some MiB.
    fn of_one_text(mebibytes: usize) -> Self {
        Self::zstd(&((mebibytes * MIB) as u32).to_le_bytes(), mebibytes)
    }

    fn header(&self, page_type: i64) -> Thrift {
        Thrift::default().int(1, page_type).int(2, self.unpacked_bytes).int(3, self.stored_bytes)
    }

    fn as_data(&self) -> Vec<u8> {
        let data =
            Thrift::default().int(1, self.values).int(2, self.encoding).int(3, RLE).int(4, RLE);
        [self.header(0).nested(5, data).end(), self.body.clone()].concat()
    }

    fn as_dictionary(&self) -> Vec<u8> {
        let dictionary = Thrift::default().int(1, self.values).int(2, PLAIN);
        [self.header(2).nested(7, dictionary).end(), self.body.clone()].concat()
    }
}

/// A file of one row group, whose columns of texts all have the same pages.
struct File {
    codec: i64,
    pages: Vec<u8>,
    columns: usize,
    repetition: i64,
    rows: i64,
    chunk_bytes: i64,
    group_bytes: i64,
}

impl File {
    fn of(codec: i64, pages: Vec<u8>) -> Self {
        let chunk_bytes = pages.len() as i64;
        Self {
            codec,
            pages,
            columns: 1,
            repetition: REQUIRED,
            rows: 1,
            chunk_bytes,
            group_bytes: 1,
        }
    }

    fn bytes(&self) -> Vec<u8> {
        let mut schema = vec![group("root", self.columns)];
        schema.extend(vec![leaf("x", self.repetition); self.columns]);
        let chunk = Thrift::default()
            .int(1, BYTE_ARRAY)
            .field(2, 9, &[0x15, 0])
            .field(3, 9, b"\x18\x01x")
            .int(4, self.codec)
            .int(5, self.rows)
            .int(6, self.chunk_bytes)
            .int(7, self.chunk_bytes)
            .int(9, 4);
        let chunks = vec![Thrift::default().int(2, 4).nested(3, chunk); self.columns];
        let group = Thrift::default().list(1, chunks).int(2, self.group_bytes).int(3, self.rows);
        with_footer(&self.pages, schema, self.rows, vec![group])
    }
}

/// The file is read through before the column is looked for.
fn read(file: &[u8]) -> Ran {
    let shell = Shell::with("file", file);
    let script = r#"ulimit -v 1048576 && exec "$0" put db file --entity none"#;
    shell.finish(Command::new("sh").args(["-c", script, TIDAL]))
}

#[track_caller]
fn assert_refused(file: &[u8], expected: &[&str]) {
    let ran = read(file);
    assert!(ran.status == 1 && expected.iter().all(|part| ran.err.contains(part)), "{ran:?}");
}

#[track_caller]
fn assert_read_through(file: &[u8]) {
    assert_refused(file, &["file: there is no column \"none\""]);
}

#[test]
fn a_page_cannot_claim_more_than_its_bytes_unpack_to() {
    let page = Page { unpacked_bytes: MOST, ..Page::plain(vec![0; 20]) }.as_data();
    let place = "file: from row 1: column \"x\": the page at byte 4: ";
    for codec in [SNAPPY, GZIP, LZ4, LZ4_RAW, ZSTD] {
        let file = File::of(codec, page.clone()).bytes();
        assert_refused(&file, &[place, "its 20 bytes cannot unpack to 2147483647"]);
    }
    assert_refused(&File::of(BROTLI, page).bytes(), &[place, "it needs 2048 MiB", OVER_BUDGET]);
}

#[test]
fn a_page_cannot_claim_more_bytes_than_the_file_has() {
    let page = Page { stored_bytes: MOST, ..Page::plain(vec![0; 4]) };
    let file = File { chunk_bytes: 2 * MOST, ..File::of(UNCOMPRESSED, page.as_data()) };
    assert_refused(&file.bytes(), &["the page at byte 4", "it claims 2147483647 bytes"]);
}

#[test]
fn a_stream_is_not_unpacked_past_the_size_that_its_header_states() {
    let page = Page { unpacked_bytes: 4, ..Page::plain(gzip("\0".repeat(MIB)).repeat(1100)) };
    let file = File::of(GZIP, page.as_data()).bytes();
    assert_refused(&file, &["the page at byte 4", "it does not unpack to the 4 bytes"]);
}

#[test]
fn a_brotli_stream_cannot_ask_for_a_window_of_a_gibibyte() {
    // The window's size, and the header of an uncompressed block that is not the last.
    let page =
        Page { unpacked_bytes: 4, ..Page::plain(b"\x11\x1e\x06\x00\x02\0\0\0\0\0\0".to_vec()) };
    assert_refused(&File::of(BROTLI, page.as_data()).bytes(), &["a window of over 16 MiB"]);
}

#[test]
fn pages_that_truly_unpack_to_gigabytes_are_refused_alone_or_together() {
    let one_page = File::of(ZSTD, Page::of_one_text(1500).as_data());
    assert_refused(&one_page.bytes(), &["column \"x\": the page at byte 4", OVER_BUDGET]);

    let across_columns = File { columns: 64, ..File::of(ZSTD, Page::of_one_text(32).as_data()) };
    assert_refused(&across_columns.bytes(), &["it needs 33 MiB", OVER_BUDGET]);

    // The row group understates its size, so that all its rows would be decoded as one batch.
    let across_rows =
        File { rows: 64, ..File::of(ZSTD, Page::of_one_text(32).as_data().repeat(64)) };
    assert_refused(&across_rows.bytes(), &["it needs 33 MiB", OVER_BUDGET]);
}

#[test]
fn a_dictionary_is_charged_for_its_values() {
    let dictionary = Page { values: 48 * MIB as i64, ..Page::zstd(&[], 48) };
    let file = File::of(ZSTD, dictionary.as_dictionary());
    assert_refused(&file.bytes(), &["it needs 1536 MiB", OVER_BUDGET]);
}

/// Lengths that go up from `first` in equal steps, which take no bits each.
fn delta_lengths(count: i64, first: i64, step: i64) -> Vec<u8> {
    let mut bytes = [varint(1 << 31), varint(1), varint(count as u64), signed(first)].concat();
    if count > 1 {
        bytes.extend(signed(step));
        bytes.push(0);
    }
    bytes
}

#[test]
fn a_count_of_delta_encoded_lengths_is_checked() {
    let too_many = delta_lengths(MOST, 0, 0);
    let after_one_prefix = [delta_lengths(1, 0, 0), too_many.clone()].concat();
    let cases = [
        (DELTA_LENGTH_BYTE_ARRAY, &too_many),
        (DELTA_BYTE_ARRAY, &too_many),
        (DELTA_BYTE_ARRAY, &after_one_prefix),
    ];
    for (encoding, body) in cases {
        let page = Page { encoding, ..Page::plain(body.clone()) };
        let file = File::of(UNCOMPRESSED, page.as_data());
        assert_refused(&file.bytes(), &["it claims 2147483647 lengths for 1 values"]);

        let file = File::of(UNCOMPRESSED, Page { values: MOST, ..page }.as_data());
        assert_refused(&file.bytes(), &[OVER_BUDGET]);
    }
}

#[test]
fn values_that_share_their_prefixes_are_charged_in_full() {
    // Each value is the one before it and 4 KiB more.
    let lengths = [delta_lengths(1024, 0, 4096), delta_lengths(1024, 4096, 0)].concat();
    let page = Page { values: 1024, encoding: DELTA_BYTE_ARRAY, ..Page::zstd(&lengths, 4) };
    let file = File { rows: 1024, ..File::of(ZSTD, page.as_data()) };
    assert_refused(&file.bytes(), &["it needs 2050 MiB", OVER_BUDGET]);
}

/// The levels of a page of lists that each have `elements`, run-length encoded.
fn list_levels(rows: usize, elements: u64) -> Vec<u8> {
    let run = |level: u8, len: u64| [varint(len << 1), vec![level]].concat();
    let repetitions = [run(0, 1), run(1, elements - 1)].concat().repeat(rows);
    let definitions = run(1, rows as u64 * elements);
    let mut bytes = Vec::new();
    for levels in [repetitions, definitions] {
        bytes.extend((levels.len() as u32).to_le_bytes());
        bytes.extend(levels);
    }
    bytes
}

#[test]
fn a_list_cannot_have_billions_of_elements() {
    let one_page = Page { values: MOST, ..Page::plain(list_levels(1, MOST as u64)) };
    let file = File { repetition: REPEATED, ..File::of(UNCOMPRESSED, one_page.as_data()) };
    assert_refused(&file.bytes(), &["column \"x\": the page at byte 4", OVER_BUDGET]);
}

#[test]
fn a_schema_cannot_overflow_the_stack_or_fill_memory() {
    let mut deep = vec![group("g", 1); 100_000];
    deep.push(leaf("x", REQUIRED));
    assert_refused(&with_footer(&[], deep, 0, vec![]), &["nested deeper than the limit of 64"]);

    let mut long_paths = vec![group("root", 1), group(&"g".repeat(MIB / 2), 4000)];
    long_paths.extend(vec![leaf("x", REQUIRED); 4000]);
    assert_refused(&with_footer(&[], long_paths, 0, vec![]), &["longer than the limit of 1 KiB"]);

    // Read as the count that it should be, this text would be a group's number of children.
    let disguised = vec![Thrift::default().text(4, "root").text(5, "\0\0"), leaf("x", REQUIRED)];
    assert_refused(&with_footer(&[], disguised, 0, vec![]), &["schema has the wrong type"]);
}

#[test]
fn a_footer_cannot_claim_more_bytes_than_the_file_has() {
    let file = [&b"PAR1\0"[..], &u32::MAX.to_le_bytes(), b"PAR1"].concat();
    assert_refused(&file, &["its footer claims 4294967295 bytes, of a file of 13"]);
}

#[test]
fn honest_large_pages_are_read_however_well_they_compress() {
    // Four pages of 100 MiB, as DuckDB's largest are, each with 100 texts. That is more than the
    // budget in all, so each must give its memory back.
    let page = Page::of_one_text(1);
    let body = page.body.repeat(100);
    let page = Page { values: 100, unpacked_bytes: page.unpacked_bytes * 100, ..Page::plain(body) };
    let pages = page.as_data().repeat(4);
    let file = File { rows: 400, group_bytes: 4 * page.unpacked_bytes, ..File::of(ZSTD, pages) };
    assert_read_through(&file.bytes());
}
