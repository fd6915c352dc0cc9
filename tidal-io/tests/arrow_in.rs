//! Arrow frames, streams and files as the input of an import, a put and a join.
#![cfg(test)]

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::io::{Cursor, Write};
use std::iter;
use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder, StringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int8Type, Int32Type, Int64Type, IntervalMonthDayNano};
use arrow_array::*;
use arrow_buffer::{NullBuffer, OffsetBuffer, i256};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{ArrowError, DataType, Field, UnionFields};
use parquet::data_type::{ByteArrayType, Int64Type as ParquetInt64};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use tidal::{Db, Retention, Schema, Timestamp, Value};
use tidal_io::{
    Database, Error, ErrorKind, ImportOptions, ImportReport, Input, JoinOptions, Message, Observer,
    Place, PutOptions,
};

/// 2024-01-15 12:00:00 UTC.
const NOON: i64 = 1_705_320_000;

fn empty_db() -> Db {
    let schema = Schema::builder().retention(Retention::FOREVER).build().unwrap();
    Db::builder().schema(schema).in_memory().unwrap()
}

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_nanos(seconds * 1_000_000_000)
}

fn array(array: impl Array + 'static) -> ArrayRef {
    Arc::new(array)
}

fn texts(texts: &[&str]) -> ArrayRef {
    array(StringArray::from(texts.to_vec()))
}

/// A second apart, from noon.
fn times(rows: usize) -> ArrayRef {
    let seconds = TimestampSecondArray::from_iter_values((NOON..).take(rows));
    array(seconds.with_timezone("UTC"))
}

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, of)| (name, of, true))).unwrap()
}

/// Events of the entity `lamp`, with one more column.
fn lamps_with(name: &str, column: ArrayRef) -> RecordBatch {
    let rows = column.len();
    batch([("time", times(rows)), ("item", texts(&vec!["lamp"; rows])), (name, column)])
}

fn list_of(lengths: &[usize], elements: ArrayRef) -> ArrayRef {
    let field = Field::new_list_field(elements.data_type().clone(), true);
    let offsets = OffsetBuffer::from_lengths(lengths.iter().copied());
    array(ListArray::new(field.into(), offsets, elements, None))
}

fn cut(whole: &RecordBatch, rows: usize) -> Vec<RecordBatch> {
    let slice = |start: usize| whole.slice(start, rows.min(whole.num_rows() - start));
    (0..whole.num_rows()).step_by(rows).map(slice).collect()
}

fn frame(batches: &[RecordBatch]) -> Input {
    let results = Vec::from_iter(batches.iter().cloned().map(Ok));
    Input::arrow("frame", RecordBatchIterator::new(results, batches[0].schema()))
}

fn whole(batch: &RecordBatch) -> Input {
    frame(std::slice::from_ref(batch))
}

fn file(bytes: &[u8]) -> Input {
    Input::reader("file", Cursor::new(bytes.to_vec()))
}

fn ipc_stream(batches: &[RecordBatch], codec: Option<CompressionType>) -> Vec<u8> {
    let options = IpcWriteOptions::default().try_with_compression(codec).unwrap();
    let schema = batches[0].schema();
    let mut writer = StreamWriter::try_new_with_options(Vec::new(), &schema, options).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.into_inner().unwrap()
}

fn ipc_file(batches: &[RecordBatch], codec: Option<CompressionType>) -> Vec<u8> {
    let options = IpcWriteOptions::default().try_with_compression(codec).unwrap();
    let schema = batches[0].schema();
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &schema, options).unwrap();
    batches.iter().for_each(|batch| writer.write(batch).unwrap());
    writer.into_inner().unwrap()
}

#[derive(Default)]
struct Notes(RefCell<Vec<String>>);

impl Observer for Notes {
    fn note(&self, note: &Message) {
        self.0.borrow_mut().push(note.to_string());
    }
}

fn import_with(db: &Db, input: Input, options: &ImportOptions) -> Result<ImportReport, Error> {
    Database::import(db, vec![input], options, &())
}

fn import(db: &Db, input: Input) -> Result<ImportReport, Error> {
    import_with(db, input, &ImportOptions::default())
}

fn notes_on(input: Input) -> Vec<String> {
    let notes = Notes::default();
    Database::import(&empty_db(), vec![input], &ImportOptions::default(), &notes).unwrap();
    notes.0.take()
}

/// One field of each event of an entity, oldest first.
fn field_of(db: &Db, entity: &str, name: &str) -> Vec<Value> {
    let value = |event: tidal::StoredEvent| {
        event.fields.into_iter().find(|field| field.0 == name).map_or(Value::Null, |field| field.1)
    };
    db.events(entity, "event", ..).unwrap().into_iter().map(value).collect()
}

/// What a column `x` gives as a field, the same from a frame and from a stream, whole or by row.
#[track_caller]
fn assert_field<const N: usize>(column: ArrayRef, name: &str, expected: [Value; N]) {
    let rows = lamps_with("x", column);
    let by_row = cut(&rows, 1);
    for input in [whole(&rows), frame(&by_row), file(&ipc_stream(&by_row, None))] {
        let db = empty_db();
        import(&db, input).unwrap();
        assert_eq!(field_of(&db, "lamp", name), expected);
    }
}

#[test]
fn numbers_keep_their_values_and_nan_is_null() {
    assert_field(array(Int8Array::from(vec![Some(-8), None])), "x", [(-8).into(), Value::Null]);
    assert_field(array(UInt32Array::from(vec![u32::MAX])), "x", [4_294_967_295_i64.into()]);
    assert_field(array(Float64Array::from(vec![0.1, f64::NAN])), "x", [0.1.into(), Value::Null]);
    assert_field(array(Float32Array::from(vec![0.1])), "x", [0.1.into()]);
    assert_field(
        array(BooleanArray::from(vec![Some(true), None])),
        "x",
        [true.into(), Value::Null],
    );
    assert_field(array(NullArray::new(1)), "x", [Value::Null]);

    let prices = Decimal128Array::from(vec![1990, -5]).with_precision_and_scale(10, 2).unwrap();
    assert_field(array(prices), "x", [19.9.into(), (-0.05).into()]);
    let wide = Decimal256Array::from(vec![i256::from(-1250)]).with_precision_and_scale(50, 3);
    assert_field(array(wide.unwrap()), "x", [(-1.25).into()]);
}

#[test]
fn a_text_stays_a_text_in_any_layout() {
    let long = "more than the twelve bytes of a view";
    let values = vec![Some("007"), None, Some(long)];
    let runs = RunArray::<Int32Type>::from_iter(values.clone());
    let keys = Int8Array::from(vec![1, 2, 0]);
    let null_among_values = array(StringViewArray::from(vec![Some(long), Some("007"), None]));
    for column in [
        array(StringArray::from(values.clone())),
        array(LargeStringArray::from(values.clone())),
        array(StringViewArray::from(values.clone())),
        array(DictionaryArray::<Int8Type>::from_iter(values.clone())),
        array(DictionaryArray::new(keys, null_among_values)),
        array(runs),
    ] {
        assert_field(column, "x", ["007".into(), Value::Null, long.into()]);
    }
    assert_field(array(DictionaryArray::<Int8Type>::from_iter([None::<&str>])), "x", [Value::Null]);
}

#[test]
fn dates_and_lengths_of_time_read_as_in_parquet() {
    let stamps = TimestampMillisecondArray::from(vec![NOON * 1000]).with_timezone("Asia/Tokyo");
    assert_field(array(stamps), "x", [at(NOON).into()]);
    assert_field(array(Date32Array::from(vec![19_737])), "x", ["2024-01-15".into()]);
    assert_field(array(Date64Array::from(vec![-1])), "x", ["1969-12-31".into()]);
    assert_field(array(Time32SecondArray::from(vec![3723])), "x", ["01:02:03".into()]);
    let interval = IntervalMonthDayNano::new(1, 2, 3_500_000_000);
    assert_field(
        array(IntervalMonthDayNanoArray::from(vec![interval])),
        "x",
        ["P1M2DT3.5S".into()],
    );

    let waits = array(DurationMicrosecondArray::from(vec![1_500_000, -250]));
    assert_field(waits.clone(), "x", [1.5.into(), (-0.00025).into()]);
    let notes = notes_on(whole(&lamps_with("wait", waits)));
    assert_eq!(notes, [r#""wait" is a duration, and is read as seconds"#]);
}

#[test]
fn a_time_with_a_zone_is_an_instant_and_one_without_is_in_the_given_zone() {
    let mut options = ImportOptions::default();
    options.key.time_zone = Some("+02:00".parse().unwrap());
    let naive = TimestampNanosecondArray::from(vec![NOON * 1_000_000_000]);
    for (column, expected) in [
        (array(naive.clone().with_timezone("America/New_York")), NOON),
        (array(naive), NOON - 2 * 3600),
        (array(Date32Array::from(vec![19_737])), NOON - 14 * 3600),
    ] {
        let db = empty_db();
        let rows = batch([("time", column), ("item", texts(&["lamp"]))]);
        import_with(&db, whole(&rows), &options).unwrap();
        assert_eq!(db.events("lamp", "event", ..).unwrap()[0].time, at(expected));
    }
}

#[test]
fn ids_keep_all_64_bits_beside_nulls() {
    let ids = UInt64Array::from(vec![Some(u64::MAX), None, Some((1 << 53) + 1)]);
    let mut options = ImportOptions::default();
    options.read.skip_bad = true;
    let db = empty_db();
    let rows = batch([("time", times(3)), ("item", array(ids))]);
    let report = import_with(&db, whole(&rows), &options).unwrap();
    assert_eq!((report.events, report.skipped), (2, 1));
    assert_eq!(db.events(u64::MAX, "event", ..).unwrap().len(), 1);
    assert_eq!(db.events((1_u64 << 53) + 1, "event", ..).unwrap().len(), 1);
}

#[test]
fn bytes_are_text_only_if_all_that_the_rows_have_are() {
    let mixed = array(BinaryArray::from(vec![&b"no"[..], &[0xff, 0]]));
    assert_field(mixed.clone(), "x", ["6e6f".into(), "ff00".into()]);
    let unused = DictionaryArray::new(Int8Array::from(vec![0]), mixed.clone());
    assert_field(array(unused), "x", ["no".into()]);
    let notes = notes_on(whole(&lamps_with("x", mixed)));
    assert_eq!(notes, [r#""x" has bytes that are not text, so it is all read as hexadecimal"#]);

    let uuids = array(FixedSizeBinaryArray::try_from_iter([[0xab; 16]].into_iter()).unwrap());
    let db = empty_db();
    import(&db, whole(&lamps_with_extension("arrow.uuid", uuids))).unwrap();
    assert_eq!(field_of(&db, "lamp", "x"), ["abababab-abab-abab-abab-abababababab".into()]);
}

fn lamps_with_extension(extension: &str, column: ArrayRef) -> RecordBatch {
    let (schema, columns, _) = lamps_with("x", column).into_parts();
    let mut fields = Vec::from_iter(schema.fields().iter().map(|field| Field::clone(field)));
    let marks = HashMap::from([("ARROW:extension:name".to_owned(), extension.to_owned())]);
    fields[2] = fields[2].clone().with_metadata(marks);
    RecordBatch::try_new(arrow_schema::Schema::new(fields).into(), columns).unwrap()
}

#[test]
fn structs_give_dotted_names_and_lists_give_json() {
    let city = Field::new("city", DataType::Utf8, true);
    let nulls = NullBuffer::from(vec![true, false]);
    let places = StructArray::new(vec![city].into(), vec![texts(&["Oslo", "hidden"])], Some(nulls));
    assert_field(array(places), "x.city", ["Oslo".into(), Value::Null]);

    let lists = [Some(vec![Some(1), None]), None, Some(vec![])];
    let numbers = array(LargeListArray::from_iter_primitive::<Int64Type, _, _>(lists));
    assert_field(numbers.clone(), "x", ["[1,null]".into(), Value::Null, "[]".into()]);
    assert_field(list_of(&[3], numbers), "x", ["[[1,null],null,[]]".into()]);
    assert_field(list_of(&[2], texts(&["a\"b", ""])), "x", [r#"["a\"b",""]"#.into()]);

    let pairs = [[1, 2], [3, 4]].map(|pair| Some(pair.map(Some)));
    let pairs = FixedSizeListArray::from_iter_primitive::<Int32Type, _, _>(pairs, 2);
    assert_field(array(pairs), "x", ["[1,2]".into(), "[3,4]".into()]);

    let mut sizes = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    sizes.keys().append_value("width");
    sizes.values().append_value(40);
    sizes.append(true).unwrap();
    let sizes = array(sizes.finish());
    assert_field(sizes.clone(), "x.key", [r#"["width"]"#.into()]);
    assert_field(sizes, "x.value", ["[40]".into()]);
}

/// Two orders, of a lamp and a desk and of a lamp, with most kinds of array.
fn orders() -> RecordBatch {
    let quantities = array(Int32Array::from(vec![1, 2, 3]));
    let lines = batch([("id", texts(&["lamp", "desk", "lamp"])), ("quantity", quantities)]);
    batch([
        ("time", times(2)),
        ("shop", array(DictionaryArray::<Int8Type>::from_iter(["north", "south"]))),
        ("remark", array(StringViewArray::from(vec![Some("leave it at the door"), None]))),
        ("items", list_of(&[2, 1], array(StructArray::from(lines)))),
    ])
}

fn by_item_id() -> ImportOptions {
    let mut options = ImportOptions::default();
    options.key.entity = vec!["items.id".into()];
    options
}

#[test]
fn a_path_through_a_list_makes_an_event_of_each_element() {
    let db = empty_db();
    assert_eq!(import_with(&db, frame(&cut(&orders(), 1)), &by_item_id()).unwrap().events, 3);
    assert_eq!(field_of(&db, "lamp", "items.quantity"), [1.into(), 3.into()]);
    assert_eq!(field_of(&db, "desk", "shop"), ["north".into()]);
}

#[test]
fn the_same_rows_add_nothing_however_they_are_cut_or_stored() {
    let rows = lamps_with("n", array(Int64Array::from_iter_values(0..10)));
    let db = empty_db();
    assert_eq!(import(&db, whole(&rows.slice(0, 6))).unwrap().events, 6);
    assert_eq!(import(&db, frame(&cut(&rows, 4))).unwrap().events, 4);

    let batches = cut(&rows, 3);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&ipc_file(&batches, None)).unwrap();
    let mut copies = vec![gzip.finish().unwrap(), lamps_in_parquet(10)];
    for codec in [None, Some(CompressionType::LZ4_FRAME), Some(CompressionType::ZSTD)] {
        copies.extend([ipc_stream(&batches, codec), ipc_file(&batches, codec)]);
    }
    for copy in copies {
        assert_eq!(import(&db, file(&copy)).unwrap().events, 0);
        assert_eq!(import(&empty_db(), file(&copy)).unwrap().events, 10);
    }
    assert_eq!(field_of(&db, "lamp", "n"), Vec::from_iter((0..10).map(Value::Int)));
}

fn lamps_in_parquet(rows: usize) -> Vec<u8> {
    let schema = "message m { required int64 time (TIMESTAMP(MILLIS, true)); \
                  required binary item (STRING); required int64 n; }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let times = Vec::from_iter((NOON..).take(rows).map(|seconds| seconds * 1000));
    for numbers in [Some(times), None, Some((0..).take(rows).collect())] {
        let mut column = group.next_column().unwrap().unwrap();
        match numbers {
            Some(numbers) => column.typed::<ParquetInt64>().write_batch(&numbers, None, None),
            None => {
                column.typed::<ByteArrayType>().write_batch(&vec!["lamp".into(); rows], None, None)
            }
        }
        .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn batches_beyond_the_budget_are_let_go_and_still_read() {
    // The room is never touched, so it counts against the budget without taking memory.
    let mut roomy = Vec::with_capacity(40 << 20);
    roomy.push(0_i64);
    let part = |number: usize, n: Int64Array| {
        let shop = format!("the shop with the number {number}");
        batch([
            ("time", times(3).slice(number, 1)),
            ("item", array(DictionaryArray::<Int8Type>::from_iter([["lamp", "desk"][number % 2]]))),
            (
                "shop",
                array(StringViewArray::from(vec!["a shop that is sliced off", &shop]).slice(1, 1)),
            ),
            ("n", array(n)),
        ])
    };
    let batches = [part(0, roomy.into()), part(1, vec![1].into()), part(2, vec![2].into())];
    let numbers = batches.each_ref().map(|batch| Arc::downgrade(batch.column(3)));
    let schema = batches[0].schema();
    let input = Input::arrow("frame", RecordBatchIterator::new(batches.map(Ok), schema));

    let opened = tidal_io::Import::open([input], &ImportOptions::default(), &()).unwrap();
    assert_eq!(numbers.map(|column| column.upgrade().is_some()), [true, false, false]);
    let db = empty_db();
    assert_eq!(opened.write(&db).unwrap().events, 3);
    assert_eq!(field_of(&db, "lamp", "n"), [0.into(), 2.into()]);
    assert_eq!(field_of(&db, "desk", "shop"), ["the shop with the number 1".into()]);
}

#[test]
fn a_frame_can_be_put_and_joined() {
    let db = empty_db();
    let prices = array(Float64Array::from(vec![19.9, 120.0]));
    let products = batch([("sku", texts(&["lamp", "desk"])), ("price", prices)]);
    assert_eq!(
        Database::put(&db, whole(&products), &PutOptions::new(["sku"]), &()).unwrap().records,
        2
    );
    assert_eq!(db.record("item", "lamp").unwrap().unwrap().fields, [("price".into(), 19.9.into())]);

    let views = lamps_with("n", array(Int64Array::from(vec![5, 6, 7])));
    import(&db, whole(&views)).unwrap();
    let features = Database::features(&db, &["event.count.all".into()], &()).unwrap();
    for labels in [frame(&cut(&views, 2)), file(&ipc_stream(&cut(&views, 2), None))] {
        let mut counts = Vec::<f64>::new();
        for joined in features.join(labels, &JoinOptions::default(), &()).unwrap() {
            counts
                .extend(joined.unwrap()["event.count.all"].as_primitive::<Float64Type>().values());
        }
        assert_eq!(counts, [0.0, 1.0, 2.0]);
    }
}

#[test]
fn a_type_that_cannot_be_read_is_refused_by_its_column() {
    let members = UnionFields::try_new([0], [Field::new("a", DataType::Utf8, true)]).unwrap();
    let union = UnionArray::try_new(members, vec![0].into(), None, vec![texts(&["a"])]).unwrap();
    let hundreds = Decimal128Array::from(vec![1]).with_precision_and_scale(5, -2).unwrap();
    let months = array(Int64Array::from(vec![648]));
    for (rows, cause) in [
        (lamps_with("x", array(union)), "its type is a union"),
        (lamps_with("x", array(hundreds)), "its type is a decimal with a negative scale"),
        (lamps_with_extension("pandas.period", months), "it holds periods"),
    ] {
        let error = import(&empty_db(), whole(&rows)).unwrap_err();
        assert_eq!((error.kind(), error.column()), (ErrorKind::Invalid, Some("x")));
        assert!(error.to_string().starts_with(&format!("frame: column \"x\": {cause}")), "{error}");
    }
}

#[test]
fn a_bad_cell_names_its_column_and_its_row_from_1_through_all_batches() {
    let rows = lamps_with("weight", texts(&["1", "2", "3", "heavy"]));
    let mut options = ImportOptions::default();
    options.weight = Some("weight".into());
    let db = empty_db();
    let error = import_with(&db, frame(&cut(&rows, 3)), &options).unwrap_err();
    let [bad] = error.bad_rows() else { panic!("{error}") };
    assert_eq!((bad.place(), bad.column()), (Some(Place::Row(4)), Some("weight")));
    assert!(db.schema().unwrap().signals().is_empty());
}

#[test]
fn a_frame_that_fails_or_changes_its_type_writes_nothing() {
    let first = lamps_with("x", texts(&["a", "b"]));
    let lost = || Err(ArrowError::ExternalError("the query failed".into()));
    let changed = || Ok(lamps_with("x", array(Int8Array::from(vec![1]))));
    type Producer = fn() -> Result<RecordBatch, ArrowError>;
    let cases: [(Producer, &str); 3] = [
        (lost, "the query failed"),
        (changed, "column \"x\": its type changes from Utf8 to Int8"),
        (
            || panic!(),
            "the Arrow data is damaged or cut short: it does not hold what it says it does",
        ),
    ];
    for (second, cause) in cases {
        let batches = iter::once(Ok(first.clone())).chain(iter::once_with(second));
        let db = empty_db();
        let input = Input::arrow("frame", RecordBatchIterator::new(batches, first.schema()));
        let error = import(&db, input).unwrap_err();
        assert_eq!(error.to_string(), format!("frame: from row 3: {cause}"));
        assert!(db.schema().unwrap().signals().is_empty());
    }
}

#[test]
fn a_frame_with_no_end_can_be_stopped() {
    struct Impatient(Cell<u32>);
    impl Observer for Impatient {
        fn should_stop(&self) -> bool {
            self.0.replace(self.0.get() + 1) > 5
        }
    }
    let rows = orders();
    let endless = RecordBatchIterator::new(iter::repeat(rows.clone()).map(Ok), rows.schema());
    let inputs = vec![Input::arrow("frame", endless)];
    let stopped = Database::import(&empty_db(), inputs, &by_item_id(), &Impatient(Cell::new(0)));
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Stopped);
}

#[test]
fn a_stream_that_is_cut_or_goes_on_does_not_pass_for_whole() {
    let batches = [lamps_with("x", texts(&["a"]))];
    let stream = ipc_stream(&batches, None);
    assert!(notes_on(file(&stream)).is_empty());
    let unmarked = notes_on(file(&stream[..stream.len() - 8]));
    assert_eq!(
        unmarked,
        ["the Arrow stream has no marker of its end, so it may have been cut short"]
    );

    let feather = ipc_file(&batches, None);
    for (bytes, cause) in [
        (&stream[..stream.len() - 9], "damaged or cut short"),
        (&feather[..feather.len() - 1], "it has no footer"),
        (&stream.repeat(2), "there is more after the end"),
    ] {
        let error = import(&empty_db(), file(bytes)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_size_that_a_file_only_claims_is_not_allocated() {
    let zeros = lamps_with("x", array(Int64Array::from(vec![0; 1001])));
    let mut stream = ipc_stream(&[zeros], Some(CompressionType::ZSTD));
    let unpacked_size = 8008_u64.to_le_bytes();
    let place = stream.windows(8).rposition(|bytes| bytes == unpacked_size).unwrap();
    stream[place..place + 8].copy_from_slice(&(1_u64 << 40).to_le_bytes());
    let error = import(&empty_db(), file(&stream)).unwrap_err();
    assert!(error.to_string().contains("a batch needs 1048577 MiB"), "{error}");

    let nulls = batch([("time", array(NullArray::new(1 << 50)))]);
    let error = import(&empty_db(), file(&ipc_stream(&[nulls], None))).unwrap_err();
    assert!(error.to_string().contains("past its limit"), "{error}");
}

#[test]
fn damage_to_any_byte_is_an_error_or_goes_unnoticed_but_never_panics() {
    let batches = [orders()];
    let options = by_item_id();
    for sound in [ipc_stream(&batches, None), ipc_file(&batches, Some(CompressionType::LZ4_FRAME))]
    {
        let mut refused = 0;
        for place in 0..sound.len() {
            for flip in [0x01, 0x7f, 0xff] {
                let mut bytes = sound.clone();
                bytes[place] ^= flip;
                if let Err(error) = tidal_io::Import::open([file(&bytes)], &options, &()) {
                    assert_eq!(error.kind(), ErrorKind::Invalid, "byte {place}: {error}");
                    refused += 1;
                }
            }
        }
        assert!(refused > sound.len() / 2, "{refused} of {}", 3 * sound.len());
    }
}

#[test]
fn a_frame_travels_as_a_stream_of_short_batches_with_only_their_own_bytes() {
    let texts = (0..140_000).map(|number| format!("the remark with the number {number:06}"));
    let rows = batch([("remark", array(StringViewArray::from_iter_values(texts)))]);
    let outgoing = tidal_io::transfer::Outgoing::one(whole(&rows), &()).unwrap();
    // A row has a view of 16 bytes and a text of 33.
    assert!(outgoing.label().bytes < 140_000 * 50, "{:?}", outgoing.label());
    let sent = arrow_ipc::reader::StreamReader::try_new(outgoing.content().unwrap(), None).unwrap();
    assert_eq!(Vec::from_iter(sent.map(Result::unwrap)), cut(&rows, 65_536));
}

/// Enough for the rows to be spelled on another thread, in several chunks.
const MANY: usize = 9000;

#[test]
fn a_long_frame_has_the_events_notes_and_identity_of_its_copy_in_parquet() {
    let rows = lamps_with("n", array(Int64Array::from_iter_values((0..).take(MANY))));
    let parquet = lamps_in_parquet(MANY);
    let of_frame = empty_db();
    let of_file = empty_db();
    assert_eq!(import(&of_frame, frame(&cut(&rows, 777))).unwrap().events, MANY as u64);
    import(&of_file, file(&parquet)).unwrap();
    assert_eq!(
        of_frame.events("lamp", "event", ..).unwrap(),
        of_file.events("lamp", "event", ..).unwrap()
    );
    assert_eq!(notes_on(whole(&rows)), notes_on(file(&parquet)));
    assert_eq!(import(&of_frame, file(&parquet)).unwrap().events, 0);
    assert_eq!(import(&of_file, whole(&rows)).unwrap().events, 0);
}

#[test]
fn a_long_frame_goes_on_from_a_short_start_of_it() {
    let waits = (0..MANY as i64).map(|row| (row % 3 > 0).then_some(row * 500));
    let rows = lamps_with("wait", array(DurationMillisecondArray::from_iter(waits)));
    let db = empty_db();
    import(&db, whole(&rows.slice(0, 100))).unwrap();
    assert_eq!(import(&db, whole(&rows)).unwrap().events, MANY as u64 - 100);
    assert_eq!(
        field_of(&db, "lamp", "wait")[MANY - 3..],
        [Value::Null, 4499.0.into(), 4499.5.into()]
    );
}

#[test]
fn a_fault_far_into_a_long_frame_is_found_in_its_row() {
    let db = empty_db();
    let items = (1..=MANY).map(|row| (row != 8765).then_some("lamp"));
    let rows = batch([("time", times(MANY)), ("item", array(StringArray::from_iter(items)))]);
    let error = import(&db, whole(&rows)).unwrap_err();
    assert_eq!(error.bad_rows()[0].place(), Some(Place::Row(8765)));

    let huge = "a".repeat((64 << 20) + 1);
    let remarks = (1..=MANY).map(|row| if row == 8765 { &*huge } else { "" });
    let rows = lamps_with("remark", array(StringArray::from_iter_values(remarks)));
    let error = import(&db, whole(&rows)).unwrap_err();
    assert_eq!(
        error.to_string(),
        "frame: row 8765: column \"remark\": it runs past the limit of 64 MiB"
    );
}
