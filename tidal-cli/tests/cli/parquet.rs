//! Parquet to and from DuckDB, and Parquet that is damaged.

use std::sync::Arc;

use parquet::basic::{Compression, Encoding};
use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::duckdb::ask;
use crate::real_files::import;
use crate::shell::Shell;

#[test]
#[ignore = "needs the real files and DuckDB, which TIDAL_DATA and TIDAL_DUCKDB name"]
fn what_duckdb_writes_imports_and_what_export_writes_it_reads() {
    let shell = import("shop.csv", "").shell;
    let expected = shell.events("db");
    for options in
        ["snappy", "zstd, PARQUET_VERSION v2", "gzip, ROW_GROUP_SIZE 4096", "lz4", "brotli"]
    {
        let name = &options[..3];
        ask(&shell, &format!("COPY (FROM 'shop.csv') TO '{name}.parquet' (COMPRESSION {options})"));
        shell.ok(&format!("import {name} {name}.parquet"));
        assert!(shell.events(name) == expected, "{options}");
    }

    let theirs = "SELECT event_time::TIMESTAMPTZ, event_type, product_id::TEXT, 1.0, brand, category_code, category_id, price, user_id FROM 'shop.csv'";
    for name in ["out.parquet", "out.jsonl", "out.csv"] {
        shell.ok(&format!("export db {name}"));
        let ours = format!(
            "SELECT * REPLACE (time::TIMESTAMPTZ AS time, entity::TEXT AS entity) FROM '{name}'"
        );
        let counts = format!(
            "SELECT (SELECT count(*) FROM ({ours})), count(*) FROM ({theirs} EXCEPT ALL {ours})"
        );
        assert_eq!(ask(&shell, &counts), [["17434", "0"]], "{name}");
    }
}

#[test]
#[ignore = "needs DuckDB, which TIDAL_DUCKDB names"]
fn each_of_duckdbs_types_keeps_its_value() {
    let shell = Shell::with("unused", "");
    ask(&shell, "COPY (SELECT TIMESTAMP_NS '2024-01-15 12:00:00.123456789' AS ts, 18446744073709551615::UBIGINT AS item,
        1.1::FLOAT AS a, -12.05::DECIMAL(30, 2) AS b, 7::DECIMAL(9, 0) AS c, DATE '2024-02-29' AS d, TIME '01:02:03.5' AS e,
        TIMESTAMPTZ '2024-01-01 00:00+02' AS f, '00112233-4455-6677-8899-aabbccddeeff'::UUID AS g, '\\xFF\\x00'::BLOB AS h,
        {'id': '007', 'geo': {'ok': true}} AS i, [[1, NULL], [], NULL, [2]] AS j, [{'sku': 'a\"', 'n': 1}, {'sku': 'b', 'n': 2}] AS k,
        MAP {'x': 1.5} AS l, INTERVAL '1 month 2 days 3 seconds' AS m, 'NaN'::DOUBLE AS n, NULL::INT[] AS o, []::INT[] AS p,
        4000000000::UINTEGER AS q) TO 'types.parquet'");
    shell.ok("import db types.parquet --tz Europe/Paris");
    shell.transcript(
        r#"
$ tidal export db -
{"time":"2024-01-15T11:00:00.123456789Z","signal":"event","entity":"18446744073709551615","weight":1.0,"a":1.1,"b":-12.05,"c":7,"d":"2024-02-29","e":"01:02:03.5","f":"2023-12-31T22:00:00Z","g":"00112233-4455-6677-8899-aabbccddeeff","h":"ff00","i.geo.ok":true,"i.id":"007","j":"[[1,null],[],null,[2]]","k.n":"[1,2]","k.sku":"[\"a\\\"\",\"b\"]","l.key":"[\"x\"]","l.value":"[1.5]","m":"P1M2DT3S","p":"[]","q":4000000000,"_tidal":"{\"fields\":{\"f\":{\"time\":1704060000000000000}}}"}
exported 1 event"#,
    );
}

/// A file whose row `n` has the time `n`, the entity `items[n]`, and the list `tags[n]`.
fn written(properties: WriterPropertiesBuilder, items: &[String], tags: &[Vec<String>]) -> Vec<u8> {
    let schema = "message events {
        required int64 ts; required binary item (STRING); repeated binary tags (STRING);
    }";
    let schema = Arc::new(parse_message_type(schema).unwrap());
    let mut file =
        SerializedFileWriter::new(Vec::new(), schema, properties.build().into()).unwrap();
    let mut group = file.next_row_group().unwrap();

    let mut column = group.next_column().unwrap().unwrap();
    let times = Vec::from_iter(0..items.len() as i64);
    column.typed::<Int64Type>().write_batch(&times, None, None).unwrap();
    column.close().unwrap();

    let mut column = group.next_column().unwrap().unwrap();
    let items = Vec::from_iter(items.iter().map(|item| ByteArray::from(item.as_str())));
    column.typed::<ByteArrayType>().write_batch(&items, None, None).unwrap();
    column.close().unwrap();

    let mut values = Vec::new();
    let mut definitions = Vec::new();
    let mut repetitions = Vec::new();
    for list in tags {
        values.extend(list.iter().map(|tag| ByteArray::from(tag.as_str())));
        for index in 0..list.len().max(1) {
            definitions.push(i16::from(!list.is_empty()));
            repetitions.push(i16::from(index > 0));
        }
    }
    let mut column = group.next_column().unwrap().unwrap();
    let typed = column.typed::<ByteArrayType>();
    typed.write_batch(&values, Some(&definitions), Some(&repetitions)).unwrap();
    column.close().unwrap();

    group.close().unwrap();
    file.into_inner().unwrap()
}

#[test]
fn every_codec_encoding_and_version_of_page_gives_the_same_rows() {
    let mut items = Vec::new();
    let mut tags = Vec::new();
    let mut expected = String::new();
    for row in 0..1100 {
        let item = format!("item-{}", row * row % 701);
        let list = Vec::from_iter((0..row % 4).map(|tag| format!("tag-{}", row % (tag + 9))));
        let list_as_json = serde_json::to_string(&serde_json::to_string(&list).unwrap()).unwrap();
        expected += &format!(
            "{{\"ts\":{row},\"item\":\"{item}\",\"tags\":{list_as_json},\"event.count.all\":0}}\n"
        );
        items.push(item);
        tags.push(list);
    }
    let shell = Shell::with("other", "ts,item\n1,other\n");
    shell.ok("import db other");

    let codecs = [
        Compression::UNCOMPRESSED,
        Compression::SNAPPY,
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
        Compression::LZ4,
        Compression::LZ4_RAW,
        Compression::ZSTD(Default::default()),
    ];
    // With none, the writer makes a dictionary.
    let encodings = [
        None,
        Some(Encoding::PLAIN),
        Some(Encoding::DELTA_LENGTH_BYTE_ARRAY),
        Some(Encoding::DELTA_BYTE_ARRAY),
    ];
    for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
        for (codec, encoding) in codecs.into_iter().zip(encodings.into_iter().cycle()) {
            let mut properties = WriterProperties::builder()
                .set_writer_version(version)
                .set_compression(codec)
                .set_write_batch_size(100)
                .set_data_page_row_count_limit(300)
                .set_write_page_header_statistics(true);
            if let Some(encoding) = encoding {
                properties = properties
                    .set_dictionary_enabled(false)
                    .set_column_encoding("item".into(), encoding)
                    .set_column_encoding("tags".into(), encoding);
            }
            shell.write("file", written(properties, &items, &tags));
            let joined = shell.ok("join db file --features event.count.all --format jsonl");
            assert!(joined.out == expected, "{version:?} {codec:?} {encoding:?}");
        }
    }
}

#[test]
fn damage_anywhere_in_a_parquet_file_is_an_error_and_never_a_crash() {
    let shell = Shell::with("file", "ts,item,x,ok\n1,a,1.5,true\n2,b,,false\n");
    shell.ok("import db file");
    shell.ok("export db good.parquet");
    let good = shell.read("good.parquet");
    let mut refused = 0;
    for at in (4..good.len()).step_by(3) {
        let mut bad = good.clone();
        bad[at] ^= [0xff, 0x01, 0x10][at / 3 % 3];
        shell.write("bad", bad);
        // The file is read through before the column is looked for.
        let ran = shell.run("import db bad --entity none");
        assert!(ran.status == 1 && !ran.err.contains("panicked"), "byte {at}: {ran:?}");
        refused += usize::from(ran.err.contains("damaged"));
    }
    assert!(refused > 50, "{refused}");
}

#[test]
fn a_dictionary_cannot_claim_more_values_than_it_has_room_for() {
    let shell = Shell::with("file", "ts,item\n1,a\n2,b\n");
    shell.ok("import db file");
    shell.ok("export db good.parquet");
    let mut bad = shell.read("good.parquet");
    // The first page is the dictionary of times. Thrift stores twice its count.
    assert_eq!(bad[10..13], [0x4c, 0x15, 2 * 2]);
    bad[12] = 2 * 63;
    shell.write("bad", bad);
    shell.fails("import db bad", 1, "a dictionary of 16 bytes claims 63 values");
}
