//! What `import` makes of cells, and what it refuses.

use tidal::StoredEvent;

use crate::forms::gzip;
use crate::shell::Shell;

fn stored(content: impl AsRef<[u8]>, flags: &str, signal: &str, entity: &str) -> Vec<StoredEvent> {
    let shell = Shell::with("file", content);
    shell.ok(&format!("import db file{flags}"));
    shell.open("db").events(entity, signal, ..).unwrap()
}

/// The field `x` of each event of the entity 1.
fn column(content: &str, flags: &str) -> String {
    let events = stored(content, flags, "event", "1");
    let x = |event: &StoredEvent| {
        event.fields.iter().find(|(name, _)| name == "x").map(|(_, value)| format!("{value:?}"))
    };
    Vec::from_iter(events.iter().map(|event| x(event).unwrap_or("-".into()))).join(" ")
}

#[test]
fn quotes_hold_delimiters_and_line_breaks_and_are_otherwise_characters() {
    let cells = [
        r#""a,b""#,
        "\"a\r\nb\"",
        r#""say ""hi""""#,
        r#""say \"hi\", ok""#,
        r#""c:\""#,
        r#"5" disk"#,
        r#""Heroes" live"#,
    ];
    let file =
        String::from_iter(cells.iter().zip(0..).map(|(cell, ts)| format!("{ts},1,{cell}\n")));
    let expected =
        ["a,b", "a\r\nb", "say \"hi\"", "say \"hi\", ok", "c:\\", "5\" disk", "\"Heroes\" live"];
    assert_eq!(
        column(&format!("ts,item,x\n{file}"), ""),
        expected.map(|text| format!("Text({text:?})")).join(" ")
    );
    assert_eq!(column("ts\titem\tx\n0\t1\t\"open\n1\t1\tb\n", ""), r#"Text("\"open") Text("b")"#);
}

#[test]
fn two_stray_quotes_do_not_swallow_rows_unseen() {
    let file = "ts,item,x\n0,1,\"red\n1,1,hats\n2,1,tv 55\"\n";
    assert_eq!(
        column(&file.replace(',', "\t"), ""),
        r#"Text("\"red") Text("hats") Text("tv 55\"")"#
    );
    let notes = Shell::with("file", file).ok("import db file").err;
    assert!(
        notes.contains("a quoted cell on line 2 runs over lines that look like rows"),
        "{notes}"
    );
}

/// Reading from each of these lines to the end would take hours.
#[test]
fn json_lines_that_are_cut_short_are_each_read_once() {
    for end in ["\n", "\r"] {
        let file =
            format!("{{\"ts\":1,\"item\":1}}{end}") + &format!("{{\"a\":{end}").repeat(50_000);
        Shell::with("file", file).fails("import db file", 1, "at least 1,000 rows cannot be read");
    }
}

#[test]
fn an_object_within_a_broken_one_is_not_a_row() {
    let inner = "    {\"ts\":2,\"item\":1,\"x\":2}";
    for start in ["{\n  \"ts\": oops", "{\"ts\": oops", "{\"ts\":5,\"item\":\n{\n  \"ts\": 4"] {
        let broken = format!("{start},\n  \"related\": [\n{inner}\n  ]\n}}");
        let file =
            format!("{{\"ts\":1,\"item\":1,\"x\":1}}\n{broken}\n{{\"ts\":3,\"item\":1,\"x\":3}}\n");
        assert_eq!(column(&file, " --skip-bad"), "Int(1) Int(3)", "{start}");
    }
}

/// A file's first MiB is read before the rest.
#[test]
fn json_reads_the_same_wherever_a_read_ends() {
    let object = "// note\n{\"ts\":1,\"item\":1,\n\"x\":-1.5e-3}";
    for (open, close) in [("[{\"ts\":0,\"item\":2},", "]"), ("{\"ts\":0,\"item\":2}", "")] {
        for last in ["/", "// no", ":-", "1.", "5e", "e-"] {
            let read = open.len() + object.find(last).unwrap() + last.len();
            let file = [open, &" ".repeat((1 << 20) - read), object, close].concat();
            assert_eq!(column(&file, ""), "Float(-0.0015)", "{open} {last}");
        }
    }
}

#[test]
fn a_long_id_with_a_point_zero_keeps_its_digits() {
    let file = "ts,item,x\n0,1,2103807459595387724.0\n1,1,7.0\n";
    assert_eq!(column(file, ""), "Int(2103807459595387724) Int(7)");
    assert_eq!(
        column(&file.replace("7.0", "7.5"), ""),
        r#"Text("2103807459595387724.0") Text("7.5")"#
    );
}

#[test]
fn a_text_that_could_be_meant_is_not_null() {
    let file = "ts,item,x\n0,1,NA\n1,1,FR\n2,1,NULL\n3,1,\"NULL\"\n4,1,None\n";
    assert_eq!(column(file, ""), r#"Text("NA") Text("FR") - Text("NULL") Text("None")"#);
    let file = "ts,item,event_id\n0,1,NULL\n1,1,NULL\n2,1,NA\n3,1,NA\n4,1,a\n5,1,a\n";
    assert_eq!(stored(file, "", "event", "1").len(), 5);
}

#[test]
fn a_number_that_can_be_read_two_ways_follows_the_file_or_the_flag() {
    let file = "ts\titem\tx\n0\t1\t1,234\n";
    Shell::with("file", file).fails("import db file", 1, "line 2: column \"x\" has \"1,234\", which is 1234 with --decimal point and 1.234 with --decimal comma");
    let shell = Shell::with("units", "ts\titem\tweight\n\t\tEUR\n0\t1\t1,250\n");
    shell.write("tags", "ts,item,weight,tags\n0,1,1.250,\"3,7\"\n");
    shell.write("versions", "ts;item;weight;v\n0;1;1,250;2.1\n");
    for name in ["units", "tags", "versions"] {
        shell.fails(&format!("import db {name} --skip-bad"), 1, "with --decimal point");
    }
    assert_eq!(column(file, " --decimal point"), "Int(1234)");
    assert_eq!(column(file, " --decimal comma"), "Float(1.234)");
    assert_eq!(column(&format!("{file}1\t1\t0,5\n"), ""), "Float(1.234) Float(0.5)");
    assert_eq!(column("ts;item;x;y\n0;1;1.234;0,5\n", ""), "Int(1234)");
    assert_eq!(column("ts,item,x\n0,1,1.234\n", ""), "Float(1.234)");
    assert_eq!(column("ts;item;x\n0;1;1.5\n1;1;1,5\n", ""), r#"Text("1.5") Text("1,5")"#);
    assert_eq!(stored("ts;item;weight\n0;1;1.234,5\n", "", "event", "1")[0].weight, 1234.5);
}

#[test]
fn skip_bad_says_how_many_rows_it_left_out_and_why() {
    let shell = Shell::with("file", "ts,item\n1,a\nsoon,b\n2,\"c\n3,d\nlater,e\n4,f,g\n");
    shell.fails("import db file", 1, "4 rows cannot be read");
    let notes = shell.ok("import db file --skip-bad").err;
    for expected in [
        "imported 2 events",
        "left out 4 rows that cannot be read\n  2 rows like file: line 3: column \"ts\" has \"soon\": it is not a time",
        "\n  1 row like file: line 4: column 2: a quote is never closed\n  1 row like file: line 7: it has 3 columns",
    ] {
        assert!(notes.contains(expected), "{notes}");
    }
    assert!(shell.ok("put db file --entity item --skip-bad").err.contains("put 4 records"));
    let joined = shell.ok("join db file --features event.count.all --skip-bad --format csv");
    assert_eq!(joined.out, "ts,item,event.count.all\n1,a,0\n3,d,0\n");
    shell.write("file", "ts,item\nsoon,a\n");
    shell.fails("import db file --skip-bad", 1, "1 row cannot be read");
}

#[test]
fn a_time_that_the_clocks_showed_twice_is_told_of() {
    let shell = Shell::with("file", "time,item\n2023-10-29 02:30,1\n");
    let notes = shell.ok("import db file --tz Europe/Paris").err;
    assert!(
        notes.contains("from 2023-10-29T00:30:00Z") && notes.contains("1 row had a time that"),
        "{notes}"
    );
    shell.fails("import db file --tz Paris", 2, "it is not a zone");
}

#[test]
fn a_columns_type_is_settled_by_all_of_its_values() {
    let file = "ts,item,,n,x,zip,big,huge,ok,Signal,n\n0,1,a,1,1,10115,9007199254740993,1,TRUE,s,b\n1,1,a,2,2.5,007,2,99999999999999999999,false,s,b\n";
    let fields = format!("{:?}", stored(file, " --signal-name view", "view", "1")[0].fields);
    let expected = r#"[("Signal_", Text("s")), ("big", Int(9007199254740993)), ("column_3", Text("a")), ("huge", Text("1")), ("n", Int(1)), ("n_11", Text("b")), ("ok", Bool(true)), ("x", Float(1.0)), ("zip", Text("10115"))]"#;
    assert_eq!(fields, expected);

    let json =
        r#"{"ts":0,"item":18446744073709551615,"user":{"id":"7","tags":[1, "a b"]},"none":null}"#;
    let fields = format!("{:?}", stored(json, "", "event", "18446744073709551615")[0].fields);
    assert_eq!(fields, r#"[("user.id", Text("7")), ("user.tags", Text("[1,\"a b\"]"))]"#);
}

#[test]
fn entities_that_are_all_written_with_a_point_zero_are_whole_numbers() {
    assert_eq!(stored("ts,item\n0,420.0\n0,7.0\n", "", "event", "420").len(), 1);
    assert_eq!(stored("ts,item\n0,420.00\n0,420\n", "", "event", "420").len(), 2);
    let shell = Shell::with("file", "ts,item\n0,42.0\n9,42.0\n,Total\n");
    shell.ok("import db file --skip-bad");
    let joined =
        shell.ok("join db file --features \"event.count.all, event.age\" --skip-bad --format csv");
    assert!(joined.out.ends_with("9,42.0,1,9\n"), "{joined:?}");
    assert_eq!(stored("ts,item\n0,420.0\n0,7.1\n", "", "event", "420.0").len(), 1);
}

#[test]
fn flags_choose_the_columns_and_the_kind() {
    let file = "when,who,what,did,paid,ref,item\n0,a|b,c,Buy,2.5,r1,x\n1,a|b,c,Buy,9,r1,x\n";
    let flags = " --time when --entity who,what --signal did --weight paid --id ref --kind user";
    let events = stored(file, flags, "user_buy", r"a\|b|c");
    assert_eq!(
        (events.len(), events[0].weight, events[0].id.as_deref(), events[0].fields.len()),
        (1, 2.5, Some("r1"), 1)
    );
}

#[test]
fn a_file_with_a_bad_row_imports_nothing_and_says_where_it_is() {
    let packed = gzip("time,item\n1,a\n");
    let cases: &[(&[u8], &str)] = &[
        (
            b"time,item\r\n1,a\r\n\r\nsoon,b\r\n",
            "bad: line 4: column \"time\" has \"soon\": it is not a time",
        ),
        (b"time,item\n1,\"a\nb\"\n2,\n", "bad: line 4: column \"item\" is empty"),
        (
            b"time,item\n2200-01-01,a\n",
            "line 2: column \"time\" has \"2200-01-01\": that is 2200-01-01T00:00:00Z, which is in the future",
        ),
        (
            b"time,item,weight\n1,a,NaN\n",
            "line 2: column \"weight\" has \"NaN\": the weight is NaN",
        ),
        (b"time,item,weight\n1,a,lots\n", "has \"lots\": it is not a number"),
        (b"time,item\n1,a,b\n", "line 2: it has 3 columns, and the header has 2"),
        (b"time,item\n1,a\n2,\"b\n3,c\n", "line 3: column 2: a quote is never closed"),
        (
            b"time,item\n1,\"a\n2,\"b\"\n",
            "line 2: column 2: a quote is not closed where its cell ends",
        ),
        (
            b"time,item\r1,\xc3\xa9\xc3\xa9\r2,caf\xe9\r",
            "line 3: column 2: it is not UTF-8 text; name the file's encoding with --encoding",
        ),
        (b"time,item\n01/02/2024,a\n", "nothing tells day from month; give --time-format"),
        (b"timestamp,item,time\n2024-01-15,a,0.5\n", "name the column of times with --time"),
        ("ts,item,type\n1,a,点击\n".as_bytes(), "\"点击\" cannot name a signal"),
        ("ts,item,type\n1,a,ad点击\n1,a,ad购买\n".as_bytes(), "would both become the signal ad__"),
        (b"ts,item,type\n1,a,+1\n1,a,-1\n", "would both become the signal _1"),
        (b"time,item\n1,NULL\n", "column \"item\" has \"NULL\": that stands for no value"),
        (b"time,item\n1,2.10381E+18\n", "may have lost digits"),
        (b"time,item\n1,9007199254740994.0\n", "may have lost digits"),
        (b"Report\nat;thing;n\n1;a;2\n", "the columns are \"at\", \"thing\", \"n\""),
        (
            b"time,item\n1700000000,a\n1700000000000,a\n",
            "line 2 has 1700000000, which looks like Unix seconds, but line 3",
        ),
        (
            b"time,item\n45306.5,a\n",
            "line 2 has 45306, which looks like a spreadsheet's count of days",
        ),
        (b"at,item\n1,a\n", "name it with --time; the columns are \"at\", \"item\""),
        (b"time,thing\n1,a\n", "name it with --entity"),
        (b"{\"ts\":1,\"item\":1}\n{\"ts\":2,", "line 2: it is not one whole JSON object"),
        (b"{\"ts\":1,\"item\":1}\n[1]\n", "line 2: it is not a JSON object"),
        (b"{\"ts\":1,\"item\":1,\"item\":2}", "it gives \"item\" twice"),
        (b"[{\"ts\":1,\"item\":1},{\"ts\":2}]", "line 1, object 2: column \"item\" is empty"),
        (b"[{\"ts\":1,\"item\":1},\n", "line 2: the array is never closed"),
        (&packed[..packed.len() - 3], "its gzip data is damaged or cut short"),
        (b"PAR1\x15\x04 and no more", "the Parquet data is damaged or cut short"),
        (b"PK\x03\x04", "it is a zip file or a workbook"),
        (b"", "bad: it is empty"),
    ];
    let shell = Shell::with("good", "time,item\n1,a\n");
    for &(content, expected) in cases {
        shell.write("bad", content);
        shell.fails("import db good bad", 1, expected);
        assert!(!shell.path().join("db").exists());
    }
    shell.fails("import db good --entity user", 1, "there is no column \"user\"");
}
