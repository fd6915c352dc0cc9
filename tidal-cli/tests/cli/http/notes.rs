//! What a reply says beside rows that may mislead.

use serde_json::json;

use super::server::{INVALID, Refusal, Server};
use crate::shell::Shell;

/// Views by ann on 1 February, and on one day in Tokyo that is two in UTC.
fn served() -> (Shell, Server) {
    let times = ["2024-02-01T12:00Z", "2024-03-22T01:00+09:00", "2024-03-22T23:00+09:00"];
    let rows = times.map(|time| format!("{time},view,a,ann\n"));
    let shell = Shell::with("events.csv", format!("time,event,item,user\n{}", rows.concat()));
    shell.ok("import db events.csv");
    shell.ok("schema db --keep-raw 7d --keep-hourly 30d");
    let server = Server::start(&shell, "");
    (shell, server)
}

#[test]
fn a_query_and_a_top_list_carry_their_notes() {
    let (_shell, server) = served();
    let sql = |query: &str| server.ok("POST /v1/sql", &json!({ "query": query }).to_string());
    let notes = sql("SELECT count(*) FROM events WHERE signal <> 'veiw'")["notes"].clone();
    assert_eq!(notes[0], "unknown signal \"veiw\"; did you mean \"view\"?");
    assert!(notes[1].as_str().unwrap().contains("before the raw cutoff"), "{notes}");
    assert_eq!(sql("SELECT sum(count) AS n FROM daily"), json!({ "rows": [{ "n": 3 }] }));

    server.ok("POST /v1/records", r#"{"entity": "a", "fields": {"year": "1997", "cats": ["x"]}}"#);
    let top =
        |condition| server.ok(&format!("GET /v1/top?feature=view.count.all&where={condition}"), "");
    assert_eq!(top("year%3E5"), json!({ "rows": [], "skipped": 1, "mistyped_fields": ["year"] }));
    assert!(top("cats='x'")["notes"][0].as_str().unwrap().contains("list_contains(cats, 'x')"));
}

#[test]
fn a_history_takes_a_zone() {
    let (_shell, server) = served();
    let line = "GET /v1/history?entity=a&signal=view";
    for zone in ["Asia/Tokyo", "%2B09:00"] {
        let reply = server.ok(&format!("{line}&tz={zone}"), "");
        let day = json!({ "time": "2024-03-22T00:00:00+09:00", "count": 2, "sum": 2.0 });
        assert_eq!(reply["rows"], json!([day]));
        assert!(reply["notes"][0].as_str().unwrap().contains("without tz"), "{reply}");
    }
    assert_eq!(
        server.ok(&format!("{line}&by=week"), "")["rows"][1]["time"],
        "2024-03-18T00:00:00Z"
    );
    server.refuses(&format!("{line}&tz=+09:00"), "", INVALID, "+ is written %2B");
    let expired = Refusal { status: 422, code: "expired" };
    server.refuses(&format!("{line}&tz=Asia/Tokyo&from=2024-02-01"), "", expired, "hourly data");
}

#[test]
fn an_erasure_gives_the_condition_by_which_its_mentions_are_deleted() {
    let (_shell, server) = served();
    let reply = server.ok("POST /v1/erase", r#"{"entities": ["ann", 7], "kind": "user"}"#);
    assert_eq!(reply, json!({ "erased": 0, "mentions": "user IN ('ann', 7)" }));
    let query = format!("DELETE FROM events WHERE {}", reply["mentions"].as_str().unwrap());
    let reply = server.ok("POST /v1/sql", &json!({ "query": query }).to_string());
    assert_eq!(reply["rows"], json!([{ "deleted": 2 }]));
    assert!(reply["notes"][0].as_str().unwrap().contains("expired"), "{reply}");
}
