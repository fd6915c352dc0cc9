//! What a join keeps, writes and warns of.

use std::fs::File;

use parquet::file::reader::{FileReader, SerializedFileReader};

use crate::duckdb::ask;
use crate::shell::Shell;

const COUNT: &str = "--features view.count.all";

/// A database of these events, imported with these flags.
fn imported(events: &str, flags: &str) -> Shell {
    let shell = Shell::with("events", events);
    shell.ok(format!("import db events --signal-name view {flags}").trim_end());
    shell
}

/// Item 1 has two views and item 2 has one, all on 1 March at noon.
fn shop() -> Shell {
    imported("time,item\n2024-03-01T12:00Z,1\n2024-03-01T12:00Z,1\n2024-03-01T12:00Z,2\n", "")
}

fn text_of(shell: &Shell, name: &str) -> String {
    String::from_utf8(shell.read(name)).unwrap()
}

/// The type of each leaf of a Parquet file, and each of its rows.
fn parquet_of(shell: &Shell, name: &str) -> (Vec<String>, Vec<String>) {
    let reader = SerializedFileReader::new(File::open(shell.path().join(name)).unwrap()).unwrap();
    let columns = reader.metadata().file_metadata().schema_descr().columns();
    let types = columns.iter().map(|leaf| format!("{} {}", leaf.name(), leaf.physical_type()));
    let rows = reader.get_row_iter(None).unwrap().map(|row| row.unwrap().to_string());
    (types.collect(), rows.collect())
}

#[test]
fn ids_that_gain_a_quote_in_csv_get_a_note_and_have_ways_round() {
    let shell = imported("time,item\n2024-03-01T12:00Z,-x9Qa_b\n2024-03-01T12:00Z,@ann\n", "");
    shell.write("labels", "time,item\n2024-03-02,-x9Qa_b\n2024-03-02,@ann\n");
    let counts_from = |file: &str| {
        let ran = shell.ok(&format!("join db {file} --features view.sum.all --format jsonl"));
        (ran.out.matches("\"view.sum.all\":1.0").count(), ran.err)
    };

    let escaped = shell.ok(&format!("join db labels {COUNT} --format csv"));
    assert!(escaped.out.contains("'-x9Qa_b,1") && escaped.out.contains("'@ann,1"));
    let note = "note: a ' was put before 2 texts that a spreadsheet would run; --no-escape keeps \
                texts as they are, and so does --output with a .parquet or .jsonl file\n";
    assert!(escaped.err.contains(note), "{}", escaped.err);
    let to_file = shell.ok(&format!("join db labels {COUNT} --output escaped.csv"));
    assert_eq!(text_of(&shell, "escaped.csv"), escaped.out);
    assert!(to_file.err.contains(".parquet keep texts as they are, and so does --no-escape"));
    let (found, notes) = counts_from("escaped.csv");
    assert_eq!(found, 0);
    assert!(notes.contains("2 rows had an id like \"'-x9Qa_b\""), "{notes}");

    shell.write("piped", shell.ok(&format!("join db labels {COUNT} --format csv --no-escape")).out);
    assert_eq!(counts_from("piped").0, 2);
    for output in ["plain.csv --no-escape", "out.jsonl", "out.parquet"] {
        let ran = shell.ok(&format!("join db labels {COUNT} --output {output}"));
        assert!(ran.out.is_empty() && !ran.err.contains("note"), "{ran:?}");
        assert_eq!(counts_from(output.split(' ').next().unwrap()).0, 2, "{output}");
    }
}

#[test]
fn every_command_that_prints_csv_says_when_it_escapes_and_can_be_told_not_to() {
    let shell = imported("time,item\n2024-03-01T12:00Z,@ann\n", "");
    for line in [
        "top db view.count.all",
        "get db @ann --features view.count.all",
        "sql db \"SELECT entity, count(*) FROM events GROUP BY 1\"",
    ] {
        let ran = shell.ok(&format!("{line} --format csv"));
        assert!(ran.out.ends_with("\n'@ann,1\n") && ran.err.contains("--no-escape"), "{ran:?}");
        let ran = shell.ok(&format!("{line} --format csv --no-escape"));
        assert!(ran.out.ends_with("\n@ann,1\n") && ran.err.is_empty(), "{ran:?}");
    }
}

#[test]
fn a_join_in_another_zone_than_the_import_warns() {
    let shell = imported("time,item\n2024-03-02 12:00,1\n", "--tz Asia/Tokyo");
    shell.write("schema.toml", "[[signal]]\nname = 'seen'\nfrom = 'view'\n");
    shell.ok("schema db --apply schema.toml");
    let join = |rest: &str| shell.ok(&format!("join db {rest} --format csv"));

    for feature in ["view.count.all", "seen.count.all"] {
        let ran = join(&format!("events --features {feature}"));
        assert!(ran.out.ends_with(",1,1\n"), "the row sees itself: {ran:?}");
        assert!(ran.err.contains("are read in UTC here, but an import of "), "{}", ran.err);
        assert!(ran.err.contains("join with --tz Asia/Tokyo"), "{}", ran.err);
    }
    shell.write("zoned", "time,item\n2024-03-02T03:00Z,1\n1709348400,1\n");
    for quiet in ["events --tz Asia/Tokyo", "events --tz +09:00", "zoned"] {
        let ran = join(&format!("{quiet} {COUNT}"));
        assert!(ran.out.ends_with(",1,0\n") && !ran.err.contains("note"), "{ran:?}");
    }
}

#[test]
fn a_zone_for_the_join_alone_warns_only_if_the_events_gave_none() {
    for (time, warns) in [("2024-03-02 12:00", true), ("2024-03-02T12:00Z", false)] {
        let shell = imported(&format!("time,item\n{time},1\n"), "");
        shell.write("labels", "time,item\n2024-03-02 12:00,1\n");
        let notes = shell.ok(&format!("join db labels {COUNT} --tz America/Chicago")).err;
        assert_eq!(notes.contains("join with --tz UTC"), warns, "{notes}");
    }
}

#[test]
fn a_row_within_a_day_warns_of_events_that_have_dates_alone() {
    let shell = imported("date,item,weight\n2024-03-01,1,10\n2024-03-02,1,20\n", "");
    for (time, sum, warns) in [
        ("2024-03-02 00:05", "30", true),
        ("2024-03-02", "10", false),
        ("2024-03-02T00:00:00Z", "10", false),
        ("2024-03-02T00:00-05:00", "30", true),
    ] {
        shell.write("labels", format!("time,item\n{time},1\n"));
        let ran = shell.ok("join db labels --features view.sum.all --format csv");
        assert!(ran.out.ends_with(&format!(",1,{sum}\n")), "{ran:?}");
        assert_eq!(ran.err.contains("events of view have dates alone"), warns, "{ran:?}");
    }
}

#[test]
fn a_row_with_no_entity_stays_with_missing_features() {
    let shell = shop();
    shell.write(
        "labels",
        "time,item,y\n2024-03-02,,a\n2024-03-02,1,b\n2024-03-02,NULL,c\n2024-03-02,2,d\n",
    );
    let objects = [r#""item": null"#, r#""item": """#, r#""y": 1"#, r#""item": "2""#];
    let lines = objects.map(|rest| format!("{{\"time\": \"2024-03-02\", {rest}}}\n"));
    shell.write("objects", lines.concat());
    shell.transcript(
        "
$ tidal join db labels --features view.count.all,view.sum.all --format csv
time,item,y,view.count.all,view.sum.all
2024-03-02,,a,,
2024-03-02,1,b,2,2
2024-03-02,NULL,c,,
2024-03-02,2,d,1,1
labels: time from time, entity from item
joined 4 rows
note: 2 rows had no entity, and stayed with missing features",
    );
    let ran = shell.ok(&format!("join db objects {COUNT} --format csv"));
    assert!(ran.out.ends_with("2024-03-02,,,\n2024-03-02,,1,\n2024-03-02,2,,1\n"), "{ran:?}");
    let ran = shell.ok(&format!("join db labels {COUNT} --entity item,y --format csv"));
    assert!(ran.out.contains(",a,\n2024-03-02,1,b,0\n"), "{ran:?}");

    shell.write("labels", "time,item\nsoon,\n2024-03-02,1\n");
    shell.fails(&format!("join db labels {COUNT}"), 1, "line 2: column \"time\" has \"soon\"");
}

#[test]
fn an_entity_with_spaces_around_it_is_found_from_a_string_or_a_quoted_cell() {
    let shell = shop();
    let db = shell.open("db");
    let time = tidal::Timestamp::from_nanos(1_700_000_000_000_000_000);
    db.write(tidal::Event::new("view", " a ").at(time)).unwrap();
    db.close().unwrap();
    shell.write("string", r#"{"time": "2024-03-02", "item": " a "}"#);
    shell.write("quoted", "time,item\n2024-03-02,\" a \"\n");
    shell.write("bare", "time,item\n2024-03-02, a \n");

    let joined = |file: &str| shell.ok(&format!("join db {file} {COUNT} --format csv")).out;
    assert!(joined("bare").ends_with(",a,0\n"));
    for file in ["string", "quoted"] {
        assert!(joined(file).ends_with(",\" a \",1\n"), "{file}: {}", joined(file));
        for output in ["out.csv", "out.jsonl", "out.parquet"] {
            shell.ok(&format!("join db {file} {COUNT} --output {output}"));
            assert!(joined(output).ends_with(",\" a \",1,1\n"), "{file}: {}", joined(output));
        }
    }
}

#[test]
fn a_condition_leaves_rows_out_and_says_how_many() {
    let shell = shop();
    let rows = "time,item,y\nsoon,1,0\n2024-03-02,1,1\n2024-03-02,2,0\nlater,2,1\n2024-03-02,2,1\n";
    shell.write("labels", rows);
    let ran =
        shell.ok(&format!("join db labels {COUNT} --where \"y = 1\" --skip-bad --format csv"));
    assert_eq!(ran.out, "time,item,y,view.count.all\n2024-03-02,1,1,2\n2024-03-02,2,1,1\n");
    for note in ["joined 2 rows", "1 row that cannot be read", "2 rows that did not pass --where"] {
        assert!(ran.err.contains(note), "{}", ran.err);
    }
    let ran = shell.ok(&format!("join db labels {COUNT} --where \"y = 2\" --output none.parquet"));
    assert!(ran.err.contains("joined 0 rows\nnote: left out 5 rows"), "{}", ran.err);
    assert_eq!(parquet_of(&shell, "none.parquet").1, [""; 0]);
}

const MIXED: &str = "time,item,zip,n,price,ok,note,view.count.all\n\
    2024-03-02 09:00,1,007,9007199254740993,1.5,true,\"a, b\",old\n\
    2024-03-02 09:00,,10115,-3,2,FALSE,,\n";

#[test]
fn a_file_of_text_gets_typed_columns_and_names_that_differ() {
    let shell = shop();
    shell.write("labels", MIXED);
    let join = "join db labels --features view.count.all,view.mean.all --tz +09:00 --output";
    let notes = shell.ok(&format!("{join} out.parquet")).err;
    assert!(notes.contains("already a column view.count.all, so the new one is view.count.all_"));
    let (types, rows) = parquet_of(&shell, "out.parquet");
    assert_eq!(
        types.join(", "),
        "time INT64, item INT64, zip BYTE_ARRAY, n INT64, price DOUBLE, ok BOOLEAN, note BYTE_ARRAY, \
         view.count.all BYTE_ARRAY, view.count.all_ INT64, view.mean.all DOUBLE"
    );
    assert_eq!(
        rows,
        [
            r#"{time: 1709337600000000000, item: 1, zip: "007", n: 9007199254740993, price: 1.5, ok: true, note: "a, b", view.count.all: "old", view.count.all_: 2, view.mean.all: 1.0}"#,
            r#"{time: 1709337600000000000, item: null, zip: "10115", n: -3, price: 2.0, ok: false, note: null, view.count.all: null, view.count.all_: null, view.mean.all: null}"#,
        ]
    );

    shell.ok(&format!("{join} out.jsonl"));
    assert_eq!(
        text_of(&shell, "out.jsonl").lines().next().unwrap(),
        r#"{"time":"2024-03-02 09:00","item":1,"zip":"007","n":9007199254740993,"price":1.5,"ok":true,"note":"a, b","view.count.all":"old","view.count.all_":2,"view.mean.all":1.0}"#
    );
    shell.ok(&format!("{join} out.csv"));
    let added = [",view.count.all_,view.mean.all\n", ",2,1\n", ",,\n"];
    let expected = MIXED.lines().zip(added).map(|(own, added)| format!("{own}{added}"));
    assert_eq!(text_of(&shell, "out.csv"), String::from_iter(expected));
}

#[test]
fn no_type_is_given_that_would_change_a_value() {
    let shell = shop();
    let lines = r#"{"time": 1709400000, "item": "1.10", "a": 1, "b": 9007199254740993, "c": 1}
                   {"time": 1709400000, "item": "1.1", "a": "x", "b": 0.5, "c": 0.5}"#;
    shell.write("labels", lines);
    shell.ok(&format!("join db labels {COUNT} --output out.parquet"));
    assert_eq!(
        parquet_of(&shell, "out.parquet").1[0],
        r#"{time: 1709400000, item: "1.10", a: "1", b: "9007199254740993", c: 1.0, view.count.all: 0}"#
    );
    shell.write("labels", "time,item\n1709400000,1.10\n1709400000,1.1\n");
    shell.ok(&format!("join db labels {COUNT} --output out.jsonl"));
    assert!(text_of(&shell, "out.jsonl").contains(r#""item":"1.10""#));
}

#[test]
fn a_column_whose_type_changes_a_cell_gets_a_note_and_can_be_kept_as_text() {
    let shell = shop();
    shell.write("labels", "time,item,code,price\n2024-03-02,1,1.1,n/a\n2024-03-02,1,1.10,5\n");
    for output in ["out.parquet", "out.jsonl"] {
        let notes = shell.ok(&format!("join db labels {COUNT} --output {output}")).err;
        assert!(notes.contains("--type code=text keeps them apart"), "{notes}");
        assert!(notes.contains("price has 1 cell like \"n/a\", read as empty"), "{notes}");
    }
    shell.ok(&format!("join db labels {COUNT} --type code=text --output out.parquet"));
    assert!(parquet_of(&shell, "out.parquet").1[1].contains(r#"code: "1.10", price: 5,"#));
}

#[test]
fn an_id_that_ends_in_point_zero_is_looked_up_as_it_was_imported() {
    // Beside 7.5 the .0 is part of a code, and alone it is what a data frame made of a number.
    for (other, label) in [("7.5", "3.0"), ("7", "3.5")] {
        let shell = imported(&format!("time,item\n1709000000,42.0\n1709000000,{other}\n"), "");
        shell.write("labels", format!("time,item\n2024-03-02,42.0\n2024-03-02,{label}\n"));
        let rows = shell.ok(&format!("join db labels {COUNT} --format csv")).out;
        assert!(rows.contains(",42.0,1\n"), "beside {other}: {rows}");
    }
}

#[test]
fn a_parquet_file_is_copied_row_for_row_whichever_rows_are_left_out() {
    let shell = shop();
    let row = |nth: usize| format!("{},{},t{nth}\n", 1_709_400_000 + nth, nth % 3);
    shell.write("labels", format!("time,item,tag\n{}", String::from_iter((0..2500).map(row))));
    shell.ok("join db labels --features view.sum.all --output first.parquet");
    for file in ["labels", "first.parquet"] {
        let features = if file == "labels" { "view.sum.all,view.age" } else { "view.age" };
        let join = format!("join db {file} --features {features} --where \"item <> 1\"");
        shell.ok(&format!("{join} --output from-{file}.parquet"));
    }
    let copied = parquet_of(&shell, "from-first.parquet.parquet");
    assert_eq!(copied.1.len(), 1667);
    assert_eq!(copied, parquet_of(&shell, "from-labels.parquet"));
}

#[test]
#[ignore = "needs DuckDB, which TIDAL_DUCKDB names"]
fn every_type_of_a_parquet_file_comes_out_as_it_went_in() {
    let shell = shop();
    let rows = "SELECT TIMESTAMP '2024-03-02' + to_seconds(n) AS time, (n % 4)::INTEGER AS item, n,
        DATE '2024-01-01' + (n % 400)::INTEGER AS day, (n / 7)::DECIMAL(38, 20) AS amount,
        CASE WHEN n % 5 > 0 THEN [n, NULL][:n % 3] END AS list, {'x': n::FLOAT, 'y': [['a'], []]} AS nested,
        MAP {'k': n} AS map, md5(n::TEXT)::UUID AS id, '\\xff'::BLOB AS bytes, '' AS empty,
        TIMESTAMPTZ '9999-12-31' AS ends, 18446744073709551615::UBIGINT AS large, n % 2 = 0 AS even
        FROM range(140000) AS numbers(n)";
    ask(&shell, &format!("COPY ({rows}) TO 'labels.parquet' (ROW_GROUP_SIZE 50000)"));
    shell.ok(&format!(
        "join db labels.parquet {COUNT} --where \"n % 100 <> 7\" --output out.parquet"
    ));

    let expected =
        "SELECT *, CASE item WHEN 1 THEN 2 WHEN 2 THEN 1 ELSE 0 END::BIGINT AS \"view.count.all\"
        FROM 'labels.parquet' WHERE n % 100 <> 7";
    assert_eq!(
        ask(&shell, "DESCRIBE FROM 'out.parquet'"),
        ask(&shell, &format!("DESCRIBE {expected}"))
    );
    let digest = |rows: &str| {
        ask(
            &shell,
            &format!("SELECT count(*), md5(string_agg(t::TEXT ORDER BY n)) FROM ({rows}) t"),
        )
    };
    assert_eq!(digest("FROM 'out.parquet'"), digest(expected));
}

#[test]
fn an_output_appears_whole_and_is_never_the_input() {
    let shell = shop();
    let labels = "time,item\n2024-03-02,1\n";
    shell.write("labels.csv", labels);
    std::fs::create_dir(shell.path().join("sub")).unwrap();
    let fails = |output: &str, status, expected| {
        shell.fails(&format!("join db labels.csv {COUNT} --output {output}"), status, expected);
    };
    fails("labels.csv", 1, "labels.csv was not written: it is the file that is being joined");
    fails("sub/../labels.csv", 1, "it is the file that is being joined");
    fails("out.xlsx", 1, "end its name in .jsonl, .parquet or .csv");
    fails("nowhere/out.csv", 1, "nowhere/out.csv was not written");
    fails("out.csv --format json", 2, "cannot be used with");
    assert_eq!(text_of(&shell, "labels.csv"), labels);

    shell.write("sub/old.csv", "old");
    shell.fails("join db labels.csv --features veiw.age --output sub/old.csv", 1, "unknown signal");
    assert_eq!(text_of(&shell, "sub/old.csv"), "old");
    shell.ok(&format!("join db labels.csv {COUNT} --output sub/old.csv"));
    assert_eq!(text_of(&shell, "sub/old.csv"), "time,item,view.count.all\n2024-03-02,1,2\n");
    assert_eq!(shell.path().join("sub").read_dir().unwrap().count(), 1);
}
