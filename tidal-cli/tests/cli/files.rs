//! What `import` makes of files.

use tidal::{Db, StoredEvent, Value};

use crate::shell::Shell;

fn stored(content: impl AsRef<[u8]>, flags: &str, signal: &str, entity: &str) -> Vec<StoredEvent> {
    let shell = Shell::with("file", content);
    shell.ok(&format!("import db file{flags}"));
    Db::builder().open(shell.0.path().join("db")).unwrap().events(entity, signal, ..).unwrap()
}

#[test]
fn every_form_of_one_file_gives_the_same_events() {
    let clean =
        "time,event,item,price\n2023-11-14T22:13:20Z,view,é,1.5\n2023-11-14T22:13:21Z,view,é,\n";
    let utf16 = |text: &str| {
        Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes))
    };
    let json = "{\"ts\":1700000000000,\"type\":\"view\",\"sku\":\"é\",\"price\":1.5}\n\n{\"sku\":\"é\",\"type\":\"view\",\"ts\":1700000001000}";
    let forms = [
        clean.replace(',', "\t"),
        clean.replace(',', ";"),
        clean.replace(',', " , "),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', "\n\n,,,\n"),
        clean.replace("view", "\"view\"").replace("1.5\n", "\"1.5\"\r\n"),
        clean.replace("time,event,item", "Event Time,EVENT_TYPE,ProductId"),
        format!("\u{feff}{}", clean.trim_end()),
        json.to_owned(),
    ];
    let expected = stored(clean, "", "view", "é");
    assert_eq!(
        (expected.len(), &expected[0].fields[..]),
        (2, &[("price".to_owned(), Value::Float(1.5))][..])
    );
    for form in forms.map(String::into_bytes).into_iter().chain([utf16(clean), utf16(json)]) {
        assert_eq!(stored(&form, "", "view", "é"), expected, "{}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn a_columns_type_is_settled_by_all_of_its_values() {
    let file = "ts,item,,n,x,zip,big,huge,ok,Signal,n\n0,1,a,1,1,10115,9007199254740993,1,TRUE,s,b\n1,1,a,2,2.5,007,2,99999999999999999999,false,s,b\n";
    let fields = format!("{:?}", stored(file, " --signal-name view", "view", "1")[0].fields);
    let expected = r#"[("Signal_", Text("s")), ("big", Int(9007199254740993)), ("column_3", Text("a")), ("huge", Text("1")), ("n", Int(1)), ("n_11", Text("b")), ("ok", Bool(true)), ("x", Float(1.0)), ("zip", Text("10115"))]"#;
    assert_eq!(fields, expected);

    let json = r#"{"ts":0,"item":18446744073709551615,"user":{"id":"7","tags":[1]},"none":null}"#;
    let fields = format!("{:?}", stored(json, "", "event", "18446744073709551615")[0].fields);
    assert_eq!(fields, r#"[("user.id", Text("7")), ("user.tags", Text("[1]"))]"#);
}

#[test]
fn entities_that_are_all_written_with_a_point_zero_are_whole_numbers() {
    assert_eq!(stored("ts,item\n0,420.0\n0,7.0\n", "", "event", "420").len(), 1);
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
    let long_line = [b"time,item\n1,".as_slice(), &vec![b'x'; 65 << 20]].concat();
    let cases: [(&[u8], &str); 17] = [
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
        (b"time,item\n1,a\n2,\"b\n3,c\n", "line 3: a quote is never closed"),
        (b"time,item\n1,caf\xe9\n", "line 2, column 2: it is not UTF-8"),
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
        (b"[{\"ts\":1,\"item\":1}]", "it is a JSON array"),
        (b"\x1f\x8b\x08", "compressed with gzip"),
        (b"", "bad: it is empty"),
        (&long_line, "line 2: it runs past the limit of 64 MiB"),
    ];
    let shell = Shell::with("good", "time,item\n1,a\n");
    for (content, expected) in cases {
        shell.write("bad", content);
        shell.fails("import db good bad", 1, expected);
        assert!(!shell.0.path().join("db").exists());
    }
    shell.fails("import db good --entity user", 1, "there is no column \"user\"");
}
