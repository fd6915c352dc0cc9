//! Each way of saving a file gives what the clean file gives.

use std::io::Write;

use encoding_rs::{SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};
use flate2::write::GzEncoder;
use tidal::Value;

use crate::shell::Shell;

const CLEAN: &str = "\
time,event,item,price,stock,note
2023-11-14T22:13:20Z,view,café,1234.5,7,plain
2023-11-15T09:05:00Z,buy,007,-0.25,,été
2023-12-01T00:00:00Z,view,9007199254740993,,12000,
";
const JSON: &str = r#"{"time":"2023-11-14T22:13:20Z","event":"view","item":"caf\u00e9","price":1234.5,"stock":7,"note":"plain"}
{"event":"buy","time":"2023-11-15T09:05:00Z","item":"007","price":-25e-2,"stock":null,"note":"été"}
{"time":"2023-12-01T00:00:00Z","event":"view","item":9007199254740993,"stock":12000}
"#;

fn expected() -> [String; 3] {
    let events: [(&str, Vec<(&str, Value)>); 3] = [
        (
            "buy/item 007 2023-11-15T09:05:00Z",
            vec![("note", "été".into()), ("price", (-0.25).into())],
        ),
        ("view/item 9007199254740993 2023-12-01T00:00:00Z", vec![("stock", 12_000.into())]),
        (
            "view/item café 2023-11-14T22:13:20Z",
            vec![("note", "plain".into()), ("price", 1234.5.into()), ("stock", 7.into())],
        ),
    ];
    events.map(|(key, fields)| format!("{key} 1.0 None {fields:?}"))
}

/// Checks one form through `import` and `join`, and gives the import's notes.
#[track_caller]
fn same(form: impl AsRef<[u8]>, flags: &str) -> String {
    let shell = Shell::with("form", &form);
    let notes = shell.ok(&format!("import db form {flags}")).err;
    assert_eq!(shell.events("db"), expected(), "{}", String::from_utf8_lossy(form.as_ref()));
    shell.write("earlier", "time,event,item\n2023-11-14,view,café\n2023-11-15,view,007\n");
    shell.ok("import db earlier");
    let rows = shell.ok(&format!("join db form {flags} --features view.age --format csv")).out;
    let ages = Vec::from_iter(rows.lines().map(|row| row.rsplit(',').next().unwrap()));
    assert_eq!(ages, ["view.age", "80000", "32700", ""]);
    notes
}

fn with_times(times: [&str; 3]) -> String {
    let old = ["2023-11-14T22:13:20Z", "2023-11-15T09:05:00Z", "2023-12-01T00:00:00Z"];
    let mut text = CLEAN.to_owned();
    for (old, new) in old.into_iter().zip(times) {
        text = text.replace(old, new);
    }
    text
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn the_clean_file() {
    same(CLEAN, "");
}

#[test]
fn delimiters_line_ends_and_spaces() {
    let quoted = |line: &str| format!("\"{}\"\n", line.replace(',', "\", \""));
    let (header, rows) = CLEAN.split_once('\n').unwrap();
    for form in [
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', " ,\u{a0}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replacen('\n', "\r", 1).replacen('\n', "\r\r\n", 1),
        CLEAN.replace('\n', "\n\n,,,\n \n"),
        CLEAN.replace('\n', ",\n"),
        format!("{header},\n{rows}"),
        format!("{header}\n{}", rows.replace('\n', ",\n")),
        CLEAN.trim_end().to_owned(),
        CLEAN.lines().map(quoted).collect(),
        CLEAN.replace("time,event,item", "Event Time,EVENT_TYPE,ProductId"),
        CLEAN.replace("plain\n", &format!("plain\n\u{feff}{header}\n")),
        format!("{CLEAN}\x1a"),
    ] {
        same(form, "");
    }
}

#[test]
fn lines_above_the_header() {
    let with_colons = with_times(["1700000000", "1700039100", "1701388800"]).replace(',', ":");
    let notes = same(format!("sep=:\r\n{with_colons}"), "");
    assert!(!notes.contains("above"), "{notes}");
    for title in [
        "Sales, by day\n\n",
        "Report,,,,,\nDate,2023-12-01,,,,\n,,,,,\n",
        "\"sep=,\"\n# the \"final\" one\n",
    ] {
        let line = title.lines().count() + 1;
        assert!(
            same(format!("{title}{CLEAN}"), "").contains(&format!("the header is on line {line},"))
        );
    }
    let shell = Shell::with("file", "SKU;all;;;\nsku;a;b;c;d\nx;1,5;2;3;4\n");
    shell.ok("put db file --entity sku");
    assert_eq!(
        shell.ok("sql db \"SELECT entity, a FROM records\" --format csv").out,
        "entity,a\nx,1.5\n"
    );
}

#[test]
fn encodings() {
    same(format!("\u{feff}{CLEAN}"), "");
    same(format!("\u{feff}{CLEAN}"), "--encoding latin1");
    for text in [CLEAN, JSON] {
        same(utf16(&format!("\u{feff}{text}"), u16::to_le_bytes), "");
        same(utf16(&format!("\u{feff}{text}"), u16::to_be_bytes), "");
        assert!(same(utf16(text, u16::to_le_bytes), "").contains("was read as UTF-16LE"));
        assert!(
            same(WINDOWS_1252.encode(text).0, "").contains("was read as windows-1252; --encoding")
        );
    }
    assert!(!same(WINDOWS_1252.encode(CLEAN).0, "--encoding latin-1").contains("was read as"));
}

#[test]
fn a_code_page_is_guessed_however_late_it_shows() {
    let filler = format!("1,{}\n", "x".repeat(1000)).repeat(1100);
    for (encoding, name) in [(WINDOWS_1251, "Настольная лампа"), (SHIFT_JIS, "こんにちは世界")]
    {
        let shell = Shell::with("file", encoding.encode(&format!("ts,item\n{filler}2,{name}\n")).0);
        let ran = shell.ok("import db file");
        assert!(ran.out.contains(name) && ran.err.contains(encoding.name()), "{ran:?}");
    }
}

#[test]
fn json_in_lines_in_an_array_or_spread_out() {
    let array = format!("[{}]", JSON.trim_end().replace('\n', ","));
    for form in [
        JSON.to_owned(),
        JSON.replace('\n', "\r\n\r\n"),
        JSON.replace('\n', "\r"),
        JSON.replace("null", "NaN"),
        format!("// exported\n{JSON}"),
        JSON.replace(",\"", ",\n  \""),
        array.replace(",\"", ",\n  \"").replace(']', ",\n]\n"),
        array,
    ] {
        same(form, "");
    }
}

#[test]
fn gzip_zstd_and_standard_input() {
    let (first, rest) = CLEAN.split_at(50);
    same([gzip(first), gzip(rest)].concat(), "");
    same(zstd::encode_all(JSON.as_bytes(), 0).unwrap(), "");
    same(gzip(WINDOWS_1252.encode(CLEAN).0), "");

    let shell = Shell::with("clean", CLEAN);
    shell.ok("import db clean");
    shell.ok("export db all.parquet");
    for (db, bytes) in [("a", CLEAN.into()), ("b", gzip(JSON)), ("c", shell.read("all.parquet"))] {
        assert_eq!(shell.piped(&format!("import {db} -"), &bytes).status, 0);
        assert_eq!(shell.events(db), expected());
    }
}

#[test]
fn several_files_of_several_formats() {
    let shell = Shell::with("a", Vec::from_iter(CLEAN.lines())[..2].join("\n"));
    shell.write("b", gzip(JSON.split_once('\n').unwrap().1));
    shell.ok("import db a b");
    assert_eq!(shell.events("db"), expected());
}

#[test]
fn numbers() {
    let semicolons = CLEAN.replace(',', ";");
    for form in [
        semicolons.replace('.', ","),
        semicolons
            .replace("1234.5", "1.234,50")
            .replace("-0.25", "−0,25")
            .replace("12000", "12.000"),
        semicolons
            .replace("1234.5", "1\u{a0}234,5")
            .replace("0.25", "0,25")
            .replace("12000", "12 000"),
        CLEAN
            .replace("1234.5", "\"1,234.5\"")
            .replace("12000", "\"12,000\"")
            .replace("-0.25", "(0.25)"),
    ] {
        assert!(same(form, "").contains("price has numbers like"));
    }
    same(CLEAN.replace("1234.5", "1.2345E+03"), "");
}

#[test]
fn spellings_of_null() {
    for null in ["NULL", "null", "\\N", "N/A", "#N/A", "NaN"] {
        let form = CLEAN.replace(",,", &format!(",{null},")).replace(",\n", &format!(",{null}\n"));
        assert!(same(form, "").contains(&format!("note has 1 cell like {null:?}, read as empty")));
    }
    for null in ["NA", "None", "-", "nan", "#DIV/0!", "\"NULL\""] {
        same(CLEAN.replace(",,", &format!(",{null},")), "");
    }
    same(JSON.replace("null", "\"N/A\""), "");
}

#[test]
fn times() {
    let cases = [
        (["14/11/2023 22:13:20", "15/11/2023 09:05", "01/12/2023"], ""),
        (["11/14/2023 10:13:20 PM", "11/15/2023 9:05 AM", "12/1/2023 12:00 AM"], ""),
        (["\"Nov 14, 2023 22:13:20\"", "15 November 2023 09:05", "1-Dec-23"], ""),
        (
            [
                "14/Nov/2023:14:13:20 -0800",
                "15/Nov/2023:09:05:00 +0000",
                "01/Dec/2023:01:00:00 +0100",
            ],
            "",
        ),
        (["1700000000.000", "1700039100", "1701388800"], ""),
        (["1700000000000000", "1700039100000000", "1701388800000000"], ""),
        (["2023-11-14 23:13:20", "2023-11-15 10:05", "2023-12-01T00:00Z"], "--tz Europe/Paris"),
        (["2023-11-14 17:13:20", "2023-11-15 04:05", "2023-11-30 19:00"], "--tz -05:00"),
        (["45244.9259259259", "45245.3784722222", "45261"], "--time-format spreadsheet"),
        (["231114_221320", "231115_090500", "231201_000000"], "--time-format %y%m%d_%H%M%S"),
    ];
    for (times, flags) in cases {
        same(with_times(times), flags);
    }
}

#[test]
fn a_column_of_dates_and_one_of_times_of_day() {
    let form = with_times(["14/11/2023,22:13:20", "15/11/2023,9:05 AM", "01/12/2023,00:00"]);
    assert!(
        same(form.replace("time,", "Date,Time,"), "")
            .contains("time from Date and Time (day first)")
    );
    same(form.replace("time,", "day,hour,"), "--time day,hour");
}

#[test]
fn a_row_of_units_or_totals_that_is_skipped_has_no_say_in_the_types() {
    let form = CLEAN.replacen('\n', "\n,,,EUR,pieces,\n", 1) + "Total,,,1234.25,12007,\n";
    assert!(same(form, "--skip-bad").contains("left out 2 rows"));
}
