//! Parquet's lists, its odd types, and the footers of odd writers.

use std::sync::Arc;

use parquet::column::writer::ColumnWriter;
use parquet::data_type::{ByteArray, FixedLenByteArray};
use parquet::file::metadata::{KeyValue, ParquetMetaDataReader, ParquetMetaDataWriter};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use super::{brief, events, imported, refused};
use crate::shell::Shell;

/// As Arrow writes the schema of two integers and then durations in ns, ms and s.
const ARROW_SCHEMA: &str = "\
    /////zgBAAAQAAAAAAAKAAwABgAFAAgACgAAAAABBAAMAAAACAAIAAAABAAIAAAABAAAAAUAAADUAAAAkAAAAFwAAAAw\
    AAAABAAAAFD///8AAAESEAAAABQAAAAEAAAAAAAAAAEAAABzAAAArv///wAAAAB4////AAABEhAAAAAYAAAABAAAAAAA\
    AAACAAAAbXMAAAQABAAEAAAAoP///wAAARIQAAAAHAAAAAQAAAAAAAAAAgAAAG5zAAAAAAYACAAGAAYAAAAAAAMA0P//\
    /wAAAQIQAAAAGAAAAAQAAAAAAAAABAAAAGl0ZW0AAAAAxP///wAAAAFAAAAAEAAUAAgABgAHAAwAAAAQABAAAAAAAAEC\
    EAAAABwAAAAEAAAAAAAAAAIAAAB0cwAACAAMAAgABwAIAAAAAAAAAUAAAAA=";

/// One column as Parquet stores it. It has either integers or bytes.
#[derive(Default)]
pub struct Values {
    ints: Vec<i64>,
    bytes: Vec<ByteArray>,
    definitions: Option<Vec<i16>>,
    repetitions: Option<Vec<i16>>,
}

impl Values {
    pub fn ints(values: &[i64]) -> Self {
        Self { ints: values.to_vec(), ..Self::default() }
    }

    pub fn texts(values: &[impl AsRef<[u8]>]) -> Self {
        let bytes = values.iter().map(|value| value.as_ref().to_vec().into()).collect();
        Self { bytes, ..Self::default() }
    }

    fn at_levels(self, definitions: &[i16], repetitions: &[i16]) -> Self {
        let repetitions = (!repetitions.is_empty()).then(|| repetitions.to_vec());
        Self { definitions: Some(definitions.to_vec()), repetitions, ..self }
    }
}

pub fn table(fields: &str, columns: &[Values]) -> Vec<u8> {
    table_with(WriterProperties::default(), fields, columns)
}

fn table_with(properties: WriterProperties, fields: &str, columns: &[Values]) -> Vec<u8> {
    let schema = Arc::new(parse_message_type(&format!("message m {{ {fields} }}")).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, properties.into()).unwrap();
    let mut group = file.next_row_group().unwrap();
    for values in columns {
        let mut column = group.next_column().unwrap().unwrap();
        let definitions = values.definitions.as_deref();
        let repetitions = values.repetitions.as_deref();
        let fixed = Vec::from_iter(values.bytes.iter().cloned().map(FixedLenByteArray::from));
        let written = match column.untyped() {
            ColumnWriter::Int64ColumnWriter(out) => {
                out.write_batch(&values.ints, definitions, repetitions)
            }
            ColumnWriter::ByteArrayColumnWriter(out) => {
                out.write_batch(&values.bytes, definitions, repetitions)
            }
            ColumnWriter::FixedLenByteArrayColumnWriter(out) => {
                out.write_batch(&fixed, definitions, repetitions)
            }
            _ => panic!("no test has such a column"),
        };
        written.unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    file.into_inner().unwrap()
}

/// Two rows. The first has the items a, with the tags x and y, and b, with none. The second has c, with z.
fn with_lists(more_fields: &str, more_columns: Vec<Values>) -> Vec<u8> {
    let fields = "required int64 ts;
        required group items (LIST) { repeated group list { required group element {
            required binary id (STRING);
            optional int64 at (TIMESTAMP(MILLIS, true));
            repeated binary tags (STRING);
        } } }
        repeated int64 others;";
    let mut columns = vec![
        Values::ints(&[1, 2]),
        Values::texts(&["a", "b", "c"]).at_levels(&[1, 1, 1], &[0, 1, 0]),
        Values::ints(&[1000]).at_levels(&[2, 1, 1], &[0, 1, 0]),
        Values::texts(&["x", "y", "z"]).at_levels(&[2, 2, 1, 2], &[0, 2, 1, 0]),
        Values::ints(&[7, 8, 9]).at_levels(&[1, 1, 1], &[0, 0, 1]),
    ];
    columns.extend(more_columns);
    table(&format!("{fields} {more_fields}"), &columns)
}

#[test]
fn a_list_of_structs_gives_a_row_for_each() {
    let file = with_lists("", Vec::new());
    let by_id = [
        r#"event a 1 items.at=1970-01-01T00:00:01Z items.tags=["x","y"] others=[7]"#,
        "event b 1 items.tags=[] others=[7]",
        r#"event c 1 items.tags=["z"] others=[8,9]"#,
    ];
    assert_eq!(events(&file, "--entity items.id"), by_id);
    let by_tag = [
        "event x 1 items.at=1970-01-01T00:00:01Z items.id=a others=[7]",
        "event y 1 items.at=1970-01-01T00:00:01Z items.id=a others=[7]",
        "event z 1 items.id=c others=[8,9]",
    ];
    assert_eq!(events(&file, "--entity items.tags --skip-bad"), by_tag);
    refused(&file, "--entity items.tags", "row 1: column \"items.tags\" is empty");
    let by_other = events(&file, "--entity others");
    assert!(
        by_other.len() == 3
            && by_other[2].starts_with("event 9 1 items.at=[null] items.id=[\"c\"]")
    );

    let shell = Shell::with("file", file);
    shell.ok("import db file --entity items.id");
    shell.ok("join db file --entity items.id --features event.count.all --output out.parquet");
    shell.ok("import joined out.parquet --entity items.id");
    assert_eq!(brief(&shell, "joined").len(), 3);
}

#[test]
fn a_column_with_exactly_the_name_wins_over_a_list_of_structs() {
    let file = with_lists("required binary items.id (STRING);", vec![Values::texts(&["p", "q"])]);
    let found = events(file, "--entity items.id");
    assert!(found.len() == 2 && found[1].starts_with("event q 1 "), "{found:?}");
}

fn with_items(item: &str, items: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let times = Values::ints(&vec![1; items.len()]);
    table(&format!("required int64 ts; required {item};"), &[times, Values::texts(items)])
}

#[test]
fn a_column_of_bytes_is_all_text_or_all_hexadecimal() {
    let ids = [9_u64, 10, 32].map(u64::to_be_bytes);
    let expected = ["0000000000000009", "000000000000000a", "0000000000000020"]
        .map(|id| format!("event {id} 1"));
    for item in ["fixed_len_byte_array(8) item", "binary item"] {
        let (found, notes) = imported(with_items(item, &ids), "");
        assert!(
            found == expected && notes.contains("all read as hexadecimal"),
            "{found:?} {notes}"
        );
    }
    let mut late = vec![&b"ff"[..]; 1500];
    late.push(b"\xff");
    let found = events(with_items("binary item", &late), "");
    assert_eq!([&found[0], &found[1500]], ["event 6666 1", "event ff 1"]);
    assert_eq!(events(with_items("binary item", &[[9], [10]]), ""), ["event 09 1", "event 0a 1"]);
    assert_eq!(events(with_items("binary item", &["a", "é b"]), ""), ["event a 1", "event é b 1"]);
}

/// Strings are still spelled as the first release spelled any bytes, and so stand in for its import.
#[test]
fn a_file_is_known_by_the_same_bytes_though_its_cells_are_spelled_anew() {
    let ids = [&b"a\x01"[..], b"\xff"];
    let shell = Shell::with("strings", with_items("binary item (STRING)", &ids));
    shell.write("bytes", with_items("binary item", &ids));
    shell.ok("import db strings");
    assert!(shell.ok("import db bytes").err.contains("has already been imported"));
    assert_eq!(brief(&shell, "db").len(), 2);
}

fn with_durations(arrow_schema: &str) -> Vec<u8> {
    let metadata = vec![KeyValue::new("ARROW:schema".into(), arrow_schema.to_owned())];
    let properties = WriterProperties::builder().set_key_value_metadata(Some(metadata)).build();
    let fields = ["ts", "item", "ns", "ms", "s"].map(|name| format!("required int64 {name};"));
    let columns = [1, 7, 90_000_000_000, -1500, 60].map(|value| Values::ints(&[value]));
    table_with(properties, &fields.concat(), &columns)
}

#[test]
fn a_duration_is_its_seconds() {
    let (found, notes) = imported(with_durations(ARROW_SCHEMA), "--weight ns");
    assert_eq!(found, ["event 7 90 ms=-1.5 s=60"]);
    assert!(notes.contains("\"ns\" is a duration, and is read as seconds"), "{notes}");

    let shell = Shell::with("durations", with_durations(ARROW_SCHEMA));
    shell.write("counts", with_durations(&ARROW_SCHEMA[..120]));
    shell.ok("import db counts");
    shell.ok("import db durations");
    assert_eq!(brief(&shell, "db"), ["event 7 1 ms=-1500 ns=90000000000 s=60"]);
}

#[test]
fn a_time_beyond_the_years_that_are_held_is_later_or_earlier_than_every_other() {
    const YEAR_9999: i64 = 253_402_214_400_000;
    const YEAR_1: i64 = -62_135_596_800_000;
    let fields =
        "required int64 ts; required int64 item; required int64 until (TIMESTAMP(MILLIS, true));";
    let times = Values::ints(&[YEAR_9999, i64::MAX, 1_700_000_000_000, YEAR_1]);
    let shell = Shell::with(
        "file",
        table(fields, &[Values::ints(&[1; 4]), Values::ints(&[1, 2, 3, 4]), times]),
    );
    for (db, flags) in [("db", ""), ("typed", "--type until=time")] {
        shell.ok(&format!("import {db} file {flags}"));
        let entities = |condition: &str| {
            let query = format!("SELECT entity FROM events WHERE {condition} ORDER BY entity");
            shell.ok(&format!("sql {db} \"{query}\" --format csv")).out
        };
        assert_eq!(entities("until > '2261-01-01'"), "entity\n1\n2\n");
        assert_eq!(entities("until < '1700-01-01'"), "entity\n4\n");
        let stored = shell.open(db).events("1", "event", ..).unwrap();
        assert_eq!(stored[0].fields[0].1, tidal::Value::Time(tidal::Timestamp::MAX));
    }
    refused(shell.read("file"), "--time until", "9999-12-31T00:00:00Z\": it is outside the years");
}

#[test]
fn a_decimal_of_76_digits_keeps_its_value() {
    // 1,999 times ten to the 36th, a byte at a time.
    let mut positive = [0_u8; 32];
    positive[30..].copy_from_slice(&1999_u16.to_be_bytes());
    for _ in 0..36 {
        let mut carry = 0;
        for byte in positive.iter_mut().rev() {
            [carry, *byte] = (u16::from(*byte) * 10 + u16::from(carry)).to_be_bytes();
        }
    }
    let nearly_negated = positive.map(|byte| !byte);
    let fields = "required int64 ts; required int64 item; required fixed_len_byte_array(32) price (DECIMAL(76, 38));";
    let columns =
        [Values::ints(&[1, 1]), Values::ints(&[1, 2]), Values::texts(&[positive, nearly_negated])];
    let file = table(fields, &columns);
    assert_eq!(events(&file, ""), ["event 1 1 price=19.99", "event 2 1 price=-19.99"]);
    assert_eq!(events(&file, "--weight price"), ["event 1 19.99", "event 2 -19.99"]);
}

#[test]
fn an_empty_string_is_not_a_null() {
    let fields = "required int64 ts; required int64 item; optional binary url (STRING);";
    let urls = Values::texts(&["", "x"]).at_levels(&[1, 0, 1], &[]);
    let file = table(fields, &[Values::ints(&[1; 3]), Values::ints(&[1, 2, 3]), urls]);
    assert_eq!(events(file, ""), ["event 1 1 url=", "event 2 1", "event 3 1 url=x"]);
}

#[test]
fn a_footer_may_say_0_for_its_rows_or_for_a_dictionary() {
    let expected = ["event a 1", "event b 1", "event c 1"];
    let mut file = with_items("binary item (STRING)", &["a", "b", "c"]);
    // The total is the field before the list of row groups. Thrift stores twice its value.
    let total = file.windows(4).position(|bytes| bytes == [0x16, 2 * 3, 0x19, 0x1c]).unwrap() + 1;
    file[total] = 0;
    assert_eq!(events(&file, ""), expected);
    file[total] = 2 * 4;
    refused(&file, "", "it has 3 of its 4 rows");

    let plain = WriterProperties::builder().set_dictionary_enabled(false).build();
    let fields = "required int64 ts; required binary item (STRING);";
    let mut file =
        table_with(plain, fields, &[Values::ints(&[1; 3]), Values::texts(&["a", "b", "c"])]);
    let tail = file.len() - 8;
    let footer = tail - u32::from_le_bytes(*file[tail..].first_chunk().unwrap()) as usize;
    let mut metadata =
        ParquetMetaDataReader::decode_metadata(&file[footer..tail]).unwrap().into_builder();
    let mut groups = metadata.take_row_groups();
    for chunk in groups[0].columns_mut() {
        *chunk = chunk.clone().into_builder().set_dictionary_page_offset(Some(0)).build().unwrap();
    }
    file.truncate(footer);
    ParquetMetaDataWriter::new(&mut file, &metadata.set_row_groups(groups).build())
        .finish()
        .unwrap();
    assert_eq!(events(file, ""), expected);
}
