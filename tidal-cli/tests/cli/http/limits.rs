//! The limits on bodies, results, time and requests at once.

use std::io::Write;
use std::thread;
use std::time::Duration;

use serde_json::json;

use super::server::{AS_JSON, Answer, Refusal, Server, finish};
use super::{VIEW, large_shop, shop};
use crate::daemon::wait_until;

const TIMED_OUT: Refusal = Refusal { status: 504, code: "timed_out" };

#[test]
fn bodies_and_results_are_limited() {
    let shell = large_shop();
    let server = Server::start(&shell, "--max-body 1 --max-result 1 --max-upload 2");

    let too_large = Refusal { status: 413, code: "body_too_large" };
    let large = VIEW.repeat(100_000);
    server.refuses("POST /v1/events", &large, too_large, "1 MiB");
    let headers = format!("{AS_JSON}\nTransfer-Encoding: chunked");
    let chunked = format!("{:x}\r\n{large}\r\n0\r\n\r\n", large.len());
    Answer::read(server.begin("POST /v1/events", &headers, &chunked)).assert_is(too_large, "1 MiB");
    let headers =
        "Host: localhost\nContent-Type: application/octet-stream\nContent-Length: 3000000";
    let upload =
        server.begin("POST /v1/calls/import", &format!("{headers}\nExpect: 100-continue"), "");
    Answer::read(upload).assert_is(too_large, "2 MiB");
    assert_eq!(server.views(), 1);

    let too_large = Refusal { status: 422, code: "result_too_large" };
    server.refuses("POST /v1/sql", r#"{"query":"SELECT * FROM events"}"#, too_large, "1 MiB");
    server.refuses("GET /v1/top?feature=view.count.all&n=99999999999", "", too_large, "1 MiB");
    let many = json!({ "entities": Vec::from_iter(0..50_000), "features": ["view.count.all"] });
    server.refuses("POST /v1/features", &many.to_string(), too_large, "1 MiB");
}

/// Compares the processor time of requests that are stopped with that of the same ones run whole,
/// which does not depend on the machine's speed or load.
#[test]
fn work_that_is_past_its_time_stops() {
    let shell = large_shop();
    // This half-life is not declared, so each entity's raw events are read.
    let many = json!({ "entities": Vec::from_iter(0..60_000), "features": ["view.decay.5m"] });
    let query = r#"{"query":"SELECT entity, median(weight) FROM events GROUP BY 1"}"#;
    let requests = [
        ("GET /v1/top?feature=view.decay.5m&at=latest", String::new()),
        ("POST /v1/features", many.to_string()),
        ("POST /v1/sql", query.to_owned()),
    ];

    let server = Server::start(&shell, "--timeout 600");
    let mut whole_ticks = Vec::new();
    for (line, body) in &requests {
        let before = server.daemon.ticks_at_rest();
        server.ok(line, body);
        whole_ticks.push(server.daemon.ticks_at_rest() - before);
    }
    drop(server);

    let server = Server::start(&shell, "--timeout 0.001");
    for ((line, body), whole) in requests.iter().zip(whole_ticks) {
        let before = server.daemon.ticks_at_rest();
        server.refuses(line, body, TIMED_OUT, "1ms");
        let stopped = server.daemon.ticks_at_rest() - before;
        assert!(stopped <= whole / 2, "{line}: {stopped} ticks when stopped, and {whole} whole");
    }
}

#[test]
fn a_full_lane_turns_requests_away_and_holds_up_no_other() {
    let shell = shop();
    let server = Server::start(&shell, "--max-queries 1 --max-requests 1");
    let query = r#"{"query":"SELECT count(*) FROM events"}"#;
    let requests = [("POST /v1/sql", query), ("POST /v1/events", VIEW)];
    let mut held = Vec::new();
    for (line, body) in requests {
        held.push(server.in_hand(line, body));
        server.refuses(line, body, Refusal { status: 429, code: "busy" }, "try again");
    }
    assert_eq!(server.views(), 0);
    for (stream, (line, body)) in held.into_iter().zip(requests) {
        finish(stream, body);
        server.ok(line, body);
    }
    assert_eq!(server.views(), 2);
}

#[test]
fn large_bodies_share_one_budget() {
    let shell = shop();
    let server = Server::start(&shell, "--max-body 1");
    let padding = " ".repeat(1_000_000);
    let large = format!("{padding}{VIEW}");
    let mut held = Vec::new();
    for _ in 0..2 {
        let mut stream = server.in_hand("POST /v1/events", &large);
        stream.write_all(padding.as_bytes()).unwrap();
        held.push(stream);
    }
    // Until the server has read all that they sent, the next could be the one that gets in.
    thread::sleep(Duration::from_millis(500));
    wait_until(|| server.ask("POST /v1/events", &large).status == 429);
    server.ok("POST /v1/events", VIEW);
    drop(held);
    wait_until(|| server.ask("POST /v1/events", &large).status == 200);
}
