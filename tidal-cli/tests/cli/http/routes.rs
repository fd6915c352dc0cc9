//! What each route answers.

use serde_json::{Value, json};

use super::server::{Answer, INVALID, Refusal, Server};
use super::shop;
use crate::shell::Shell;

/// A command, and the request that asks the same.
struct Case<'a> {
    command: &'a str,
    line: &'a str,
    body: &'a str,
}

#[test]
fn reads_give_the_rows_that_the_commands_print() {
    let shell = shop();
    shell.write("items.csv", "item,brand\na,acme\n7,other\n");
    shell.ok("put db items.csv --entity item");
    let sql = "SELECT brand, count(*), count(*), min(time), avg(weight) FROM events GROUP BY 1 ORDER BY 1";
    let cases = [
        Case {
            command: "get db a 7 none --features view.decay.1h,view.count.24h,view.mean.1h,buy.per.view.24h,view.count.24h --at latest",
            line: "POST /v1/features",
            body: r#"{"entities":["a",7,"none"],"features":["view.decay.1h","view.count.24h","view.mean.1h","buy.per.view.24h","view.count.24h"],"at":"latest"}"#,
        },
        Case {
            command: "get db a --features view.age --at 1705314600.123456789",
            line: "POST /v1/features",
            body: r#"{"entities":["a"],"features":["view.age"],"at":1705314600.123456789}"#,
        },
        Case {
            command: "top db view.count.all",
            line: "GET /v1/top?feature=view.count.all&n=&where=&at=",
            body: "",
        },
        Case {
            command: "top db view.sum.all --except a",
            line: "GET /v1/top?feature=view.sum.all&except=a",
            body: "",
        },
        Case {
            command: "top db view.decay.1h -n 1 --where \"brand = 'other'\" --at 2024-01-16",
            line: "GET /v1/top?feature=view.decay.1h&n=1&where=brand+%3D+%27other%27&at=2024-01-16",
            body: "",
        },
        Case {
            command: "history db a view --by hour",
            line: "GET /v1/history?entity=a&signal=view&by=hour",
            body: "",
        },
        Case {
            command: &format!("sql db \"{sql}\""),
            line: "POST /v1/sql",
            body: &json!({ "query": sql }).to_string(),
        },
    ];
    let print = |case: &Case<'_>| shell.ok(&format!("{} --format json", case.command)).out;
    let printed = cases.each_ref().map(print);
    let server = Server::start(&shell, "");
    for (case, printed) in cases.iter().zip(printed) {
        assert!(printed.len() > 10);
        let body = format!(r#"{{"rows":{}}}"#, printed.replace("\n ", "").trim());
        assert_eq!(server.ask(case.line, case.body), Answer { status: 200, body });
    }
}

#[test]
fn events_keep_every_part_whether_they_come_as_an_array_or_as_lines() {
    let shell = Shell::with(
        "schema.toml",
        "[retention]\nraw = 'forever'\nhourly = 'forever'\n[[signal]]\nname = 'view'",
    );
    shell.ok("schema db --apply schema.toml");
    let server = Server::start(&shell, "");
    let full = r#"{"signal":"view","entity":18446744073709551615,"time":1705314600123,"weight":0.1,"id":5,
        "fields":{"a":{"b":1.0,"c":[1, "x y"]},"n":null,"t":true,"i":-3,"big":18446744073709551615,"s":"'; DROP"}}"#;
    let plain =
        r#"{"signal":"view","entity":"é/<b>","time":"2024-01-15T10:00:00+01:00","weight":null}"#;
    assert_eq!(
        server.ok("POST /v1/events", &format!(" [{full},{plain}]")),
        json!({ "new": 2, "duplicates": 0 })
    );
    assert_eq!(
        server.ok("POST /v1/events", &format!("{full}\r\n\n{plain}\n")),
        json!({ "new": 1, "duplicates": 1 })
    );
    let bound = r#"{"query":"SELECT count(*) AS n FROM events WHERE s = ? AND entity = ?","params":["'; DROP",18446744073709551615]}"#;
    assert_eq!(server.ok("POST /v1/sql", bound), json!({ "rows": [{ "n": 1 }] }));
    server.daemon.terminate();
    let fields = r#"[("a.b", Float(1.0)), ("a.c", Text("[1,\"x y\"]")), ("big", Text("18446744073709551615")), ("i", Int(-3)), ("n", Null), ("s", Text("'; DROP")), ("t", Bool(true))]"#;
    let plain = "view/item é/<b> 2024-01-15T09:00:00Z 1.0 None []";
    assert_eq!(
        shell.events("db"),
        [
            &format!(
                r#"view/item 18446744073709551615 2024-01-15T10:30:00.123Z 0.1 Some("5") {fields}"#
            ),
            plain,
            plain
        ]
    );
}

#[test]
fn a_bad_event_refuses_its_batch_and_is_named() {
    let shell = shop();
    let server = Server::start(&shell, "");
    let deep = format!(r#""entity":1,"fields":{}1{}"#, r#"{"a":"#.repeat(65), "}".repeat(65));
    for (bad, part) in [
        (r#""entity":1.5"#, "whole number of up to 64 bits at line 2"),
        (r#""entity":"""#, "event 2 of the batch (index 1) is refused: the entity is empty"),
        (r#""entity":1,"tiem":0"#, "unknown field `tiem`"),
        (r#""weight":1"#, "missing field `entity`"),
        (r#""entity":1,"time":"soon""#, "(index 1) is refused: its time"),
        (r#""entity":1,"time":"2200-01-01""#, "past the clock"),
        (r#""entity":1,"weight":"2""#, "its weight is not a number"),
        (r#""entity":1,"weight":1e999"#, "from -1e100 to 1e100"),
        (r#""entity":1,"fields":[1]"#, "fields must be an object"),
        (r#""entity":1,"fields":{"a.b":1,"a":{"b":2}}"#, "twice"),
        (r#""entity":1,"fields":{"a":"\ud800"}"#, "field \"a\""),
        (r#""entity":1,"#, "line 2"),
        (&deep, "nested deeper"),
    ] {
        server.refuses(
            "POST /v1/events",
            &format!("{{\"signal\":\"view\",\"entity\":1}}\n{{\"signal\":\"view\",{bad}}}"),
            INVALID,
            part,
        );
    }
    server.refuses(
        "POST /v1/events",
        r#"[{"signal":"veiw","entity":1}]"#,
        INVALID,
        "the schema has buy, view",
    );
    assert_eq!(
        server.ok("POST /v1/sql", r#"{"query":"SELECT count(*) AS n FROM events"}"#)["rows"][0]["n"],
        4
    );
}

#[test]
fn every_other_mistake_is_json_with_its_status() {
    let shell = shop();
    shell.ok("schema db --keep-raw 1d");
    let server = Server::start(&shell, "");
    server.refuses("GET /v2/top", "", Refusal { status: 404, code: "not_found" }, "/openapi.json");
    server.refuses(
        "GET /v1/events",
        "",
        Refusal { status: 405, code: "wrong_method" },
        "takes POST",
    );
    server.refuses("GET /v1/top", "", INVALID, "missing field `feature`");
    server.refuses("GET /v1/top?feature=view.age&limit=3", "", INVALID, "unknown field `limit`");
    server.refuses("GET /v1/top?feature=view.age&n=-1", "", INVALID, "n must be");
    server.refuses("GET /v1/top?feature=view.age&where=a+%3D", "", INVALID, "line 1, column");
    server.refuses(
        "GET /v1/top?feature=view.count.1h&at=2001-01-01",
        "",
        Refusal { status: 422, code: "expired" },
        "earliest time",
    );
    server.refuses(
        "GET /v1/history?entity=a&signal=view&by=month",
        "",
        INVALID,
        "hour, day or week",
    );
    server.refuses("POST /v1/features?at=latest", "{}", INVALID, "in the body");
    server.refuses("POST /v1/features", r#"{"entities":[1],"features":[]}"#, INVALID, "from 1 to");
    server.refuses(
        "POST /v1/features",
        r#"{"entities":[1],"features":["view.count.90m"]}"#,
        INVALID,
        "90m",
    );
    server.refuses("POST /v1/sql", "", INVALID, "EOF");
    server.refuses("POST /v1/sql", r#"{"query":"SELEC 1"}"#, INVALID, "line 1");
    server.refuses(
        "POST /v1/backup",
        r#"{"name":"a"}"#,
        Refusal { status: 403, code: "forbidden" },
        "start the server with --backups DIR",
    );
    server.refuses(
        "POST /v1/schema",
        r#"{"retention":{"daily":"90d"}}"#,
        INVALID,
        "would shorten daily retention, which deletes data; only `tidal schema --keep-daily` does that",
    );
}

#[test]
fn records_the_schema_erasures_and_backups_go_through() {
    let shell = shop();
    let server = Server::start(&shell, "--backups copies");
    let put = r#"[{"entity":"a/b","fields":{"price":5}},{"entity":"a/b","fields":{"price":6}},{"entity":1,"kind":"user"}]"#;
    assert_eq!(server.ok("POST /v1/records", put), json!({ "inserted": 2, "replaced": 1 }));
    assert_eq!(
        server.ok("GET /v1/records?entity=a%2Fb", "")["rows"],
        json!([{ "kind": "item", "entity": "a/b", "updates": 1, "price": 6 }])
    );
    assert_eq!(server.ok("DELETE /v1/records?entity=1&kind=user", ""), json!({ "deleted": 1 }));
    assert_eq!(server.ok("GET /v1/records?entity=1&kind=user", ""), json!({ "rows": [] }));

    let schema = server.ok(
        "POST /v1/schema",
        r#"{"signal":[{"name":"follow","kind":"user","half_lives":["6h"]}]}"#,
    );
    assert_eq!(schema["signal"][2]["half_lives"], json!(["6h"]));
    assert_eq!(schema["retention"]["raw"], "forever");
    assert_eq!(server.ok("POST /v1/schema", &schema.to_string()), server.ok("GET /v1/schema", ""));
    assert_eq!(server.ok("POST /v1/erase", r#"{"entities":["a","none"]}"#), json!({ "erased": 1 }));

    for name in ["../out", "/tmp/x", "..", "a/b", ""] {
        server.refuses(
            "POST /v1/backup",
            &json!({ "name": name }).to_string(),
            INVALID,
            "a backup's name",
        );
    }
    server.ok("POST /v1/backup", r#"{"name":"monday"}"#);
    server.refuses("POST /v1/backup", r#"{"name":"monday"}"#, INVALID, "empty");
    assert_eq!(shell.events("copies/monday").len(), 1);
}

#[test]
fn health_metrics_and_the_description_are_served() {
    let shell = shop();
    let server = Server::start(&shell, "");
    assert_eq!(server.ok("GET /healthz", ""), json!({ "status": "ok" }));
    assert!(matches!(
        &server.ok("GET /openapi.json", "")["paths"]["/v1/top"]["get"],
        Value::Object(_)
    ));
    server.ok("POST /v1/events", r#"{"signal":"view","entity":1}"#);
    server.ask("GET /anything", "");
    let metrics = server.ask("GET /metrics", "").body;
    for line in [
        r#"tidal_http_requests_total{method="POST",route="/v1/events",status="200"} 1"#,
        r#"tidal_http_requests_total{method="other",route="other",status="404"} 1"#,
        r#"tidal_http_request_seconds_count{method="GET",route="/healthz"} 1"#,
        "tidal_events_written_total 1",
        r#"tidal_signal_events{signal="view"} 4"#,
        "tidal_halted 0",
    ] {
        assert!(metrics.lines().any(|own| own == line), "{line}\n{metrics}");
    }
}

#[test]
fn a_database_that_has_stopped_writing_says_so_and_still_reads() {
    let shell = shop();
    let server = Server::start(&shell, "");
    server.ok("POST /v1/events", r#"{"signal":"view","entity":7}"#);
    // A view is stored by a checkpoint, which then cannot start the next segment.
    std::fs::remove_dir_all(shell.path().join("db/wal")).unwrap();
    let view = r#"{"query":"CREATE MATERIALIZED VIEW v AS SELECT count(*) FROM events"}"#;
    server.refuses("POST /v1/sql", view, Refusal { status: 500, code: "io" }, "wal");
    server.refuses(
        "GET /healthz",
        "",
        Refusal { status: 503, code: "unavailable" },
        "writes have stopped",
    );
    server.refuses(
        "POST /v1/events",
        r#"{"signal":"view","entity":7}"#,
        Refusal { status: 503, code: "unavailable" },
        "wal",
    );
    assert_eq!(
        server.ok("POST /v1/features", r#"{"entities":[7],"features":["view.count.all"]}"#)["rows"]
            [0]["view.count.all"],
        2
    );
}
