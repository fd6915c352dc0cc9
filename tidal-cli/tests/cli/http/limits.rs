//! Who is let in, what is turned away, and how the server ends.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use rustix::process::Signal;
use serde_json::json;

use super::*;
use crate::daemon::eventually;

const VIEW: &str = r#"{"signal":"view","entity":1}"#;
const READ: &str = r#"{"entities":[1],"features":["view.count.all"]}"#;
const AS_JSON: &str = "Host: localhost\nContent-Type: application/json";

impl Server {
    fn status(&self, line: &str, headers: &str, body: &str) -> u16 {
        let answer =
            rest_of(self.begin(line, &format!("Content-Length: {}\n{headers}", body.len()), body));
        assert!(!answer.to_lowercase().contains("access-control") && answer.contains("nosniff"));
        answer[9..12].parse().unwrap()
    }

    fn views(&self) -> u64 {
        self.ok("POST /v1/features", READ)["rows"][0]["view.count.all"].as_u64().unwrap()
    }

    /// A request that has been let in, and whose body has not been sent.
    fn in_hand(&self, line: &str, body: &str) -> TcpStream {
        let mut stream = self.begin(
            line,
            &format!("{AS_JSON}\nExpect: 100-continue\nContent-Length: {}", body.len()),
            "",
        );
        let mut interim = [0; 25];
        stream.read_exact(&mut interim).unwrap();
        assert_eq!(&interim, b"HTTP/1.1 100 Continue\r\n\r\n");
        stream
    }
}

#[track_caller]
fn finish(mut stream: TcpStream, body: &str) {
    stream.write_all(body.as_bytes()).unwrap();
    assert!(rest_of(stream).starts_with("HTTP/1.1 200"));
}

#[test]
fn with_no_token_a_web_page_can_neither_read_nor_write() {
    let shell = shop();
    let server = Server::start(&shell, "");
    for host in ["localhost", "LOCALHOST:7411", "127.0.0.1:1", "[::1]:7411"] {
        assert_eq!(server.status("GET /v1/schema", &format!("Host: {host}"), ""), 200);
    }
    for headers in [
        "Host: shop.example",
        "Host: localhost.example",
        "Host: 127.0.0.1.example:7411",
        "X: no host",
        "Host: localhost\nOrigin: null",
        "Host: localhost\nSec-Fetch-Site: cross-site",
    ] {
        assert_eq!(server.status("GET /v1/schema", headers, ""), 403, "{headers}");
        assert_eq!(
            server.status(
                "POST /v1/events",
                &format!("{headers}\nContent-Type: application/json"),
                VIEW
            ),
            403
        );
    }
    for kind in [
        "X: none",
        "Content-Type: text/plain",
        "Content-Type: text/plain; application/json",
        "Content-Type: application/x-www-form-urlencoded",
    ] {
        assert_eq!(
            server.status("POST /v1/events", &format!("Host: localhost\n{kind}"), VIEW),
            415
        );
    }
    assert_eq!(server.views(), 0);
    assert_eq!(
        server.status(
            "POST /v1/events",
            "Host: localhost\nContent-Type: Application/X-NDJSON; charset=utf-8",
            VIEW
        ),
        200
    );
}

#[test]
fn a_token_from_a_file_or_the_environment_guards_all_but_health() {
    let shell = shop();
    shell.write("token", "s3cret\n");
    for from_file in [true, false] {
        let server = match from_file {
            true => Server::start(&shell, "--token-file token"),
            false => Server::of(
                shell.command("serve db --listen 127.0.0.1:0").env("TIDAL_TOKEN", "s3cret"),
            ),
        };
        let status = |line, authorization| {
            server.status(
                line,
                &format!("Host: ranker.example\nAuthorization: {authorization}"),
                "",
            )
        };
        for wrong in ["", "Bearer", "Bearer s3cre", "Bearer s3cret2", "Basic s3cret", "s3cret"] {
            assert_eq!(
                ["GET /v1/schema", "GET /metrics", "GET /none", "GET /healthz"]
                    .map(|line| status(line, wrong)),
                [401, 401, 401, 200]
            );
        }
        assert_eq!(status("GET /v1/schema", "bearer s3cret"), 200);
    }
    // These are refused before any socket is made.
    shell.write("token", "\n");
    shell.fails("serve none --token-file token", 1, "one word");
    shell.fails("serve none --listen 0.0.0.0:0", 1, "needs a token");
}

#[test]
fn bodies_results_and_query_time_are_limited() {
    let rows = String::from_iter((0..60_000).map(|n| format!("{},view,{n}\n", 1_700_000_000 + n)));
    let shell = Shell::with("events.csv", format!("time,event,item\n{rows}"));
    shell.ok("import db events.csv");
    let server = Server::start(&shell, "--max-body 1 --max-result 1");
    let large = VIEW.repeat(100_000);
    server.refuses("POST /v1/events", &large, (413, "body_too_large"), "1 MiB");
    let chunked = format!("{:x}\r\n{large}\r\n0\r\n\r\n", large.len());
    assert!(
        rest_of(server.begin(
            "POST /v1/events",
            &format!("{AS_JSON}\nTransfer-Encoding: chunked"),
            &chunked
        ))
        .starts_with("HTTP/1.1 413")
    );
    assert_eq!(server.views(), 1);
    let too_large = (422, "result_too_large");
    server.refuses("POST /v1/sql", r#"{"query":"SELECT * FROM events"}"#, too_large, "1 MiB");
    server.refuses("GET /v1/top?feature=view.count.all&n=99999999999", "", too_large, "1 MiB");
    let many = json!({ "entities": Vec::from_iter(0..50_000), "features": ["view.count.all"] });
    server.refuses("POST /v1/features", &many.to_string(), too_large, "1 MiB");
    drop(server);

    let server = Server::start(&shell, "--timeout 0.001");
    let query = r#"{"query":"SELECT entity, median(weight) FROM events GROUP BY 1"}"#;
    server.refuses("POST /v1/sql", query, (504, "timed_out"), "1ms");
    server.refuses("GET /v1/top?feature=view.decay.5m&at=latest", "", (504, "timed_out"), "1ms");
}

#[test]
fn a_full_lane_turns_requests_away_and_holds_up_no_other() {
    let shell = shop();
    let server = Server::start(&shell, "--max-queries 1 --max-requests 1");
    let query = r#"{"query":"SELECT count(*) FROM events"}"#;
    let held = [("POST /v1/sql", query), ("POST /v1/events", VIEW)].map(|(line, body)| {
        let stream = server.in_hand(line, body);
        server.refuses(line, body, (429, "busy"), "try again");
        (stream, line, body)
    });
    assert_eq!(server.views(), 0);
    for (stream, line, body) in held {
        finish(stream, body);
        server.ok(line, body);
    }
    assert_eq!(server.views(), 2);
}

#[test]
fn large_bodies_share_one_budget() {
    let shell = shop();
    let server = Server::start(&shell, "--max-body 1");
    let large = format!("{}{VIEW}", " ".repeat(1_000_000));
    let held = [(); 2].map(|()| {
        let mut stream = server.in_hand("POST /v1/events", &large);
        stream.write_all(&large.as_bytes()[..1_000_000]).unwrap();
        stream
    });
    // Until the server has read all that they sent, this could be the one that gets in.
    thread::sleep(std::time::Duration::from_millis(500));
    eventually(|| (server.try_ask("POST /v1/events", &large).unwrap().0 == 429).then_some(()));
    server.ok("POST /v1/events", VIEW);
    drop(held);
    eventually(|| (server.try_ask("POST /v1/events", &large).unwrap().0 == 200).then_some(()));
}

#[test]
fn sigterm_finishes_what_is_in_hand_and_closes_the_database() {
    let shell = shop();
    let server = Server::start(&shell, "");
    assert_eq!(server.views(), 0); // which leaves a connection idle
    let stream = server.in_hand("POST /v1/events", VIEW);
    server.daemon.signal(Signal::TERM);
    eventually(|| TcpStream::connect(&server.address).err());
    finish(stream, VIEW);
    assert_eq!(server.daemon.ended().0, 0);
    let db = shell.open("db");
    assert_eq!(
        (
            db.read_windowed_count(1, "view", tidal::Window::AllTime).unwrap(),
            db.stats().unwrap().log_bytes
        ),
        (1, 0)
    );
}

#[test]
fn a_kill_loses_no_acknowledged_event_and_leaves_no_half_batch() {
    const BATCH: u64 = 10;
    let (shell, acknowledged, mut random) =
        (shop(), [const { AtomicU64::new(0) }; 4], fastrand::Rng::with_seed(1));
    for _ in 0..20 {
        let server = Server::start(&shell, "");
        let read = json!({ "entities": [100, 101, 102, 103], "features": ["view.count.all"] });
        let rows = server.ok("POST /v1/features", &read.to_string());
        for (writer, acknowledged) in acknowledged.iter().enumerate() {
            let (count, batches) = (
                rows["rows"][writer]["view.count.all"].as_u64().unwrap(),
                acknowledged.load(SeqCst),
            );
            assert!(
                [batches * BATCH, (batches + 1) * BATCH].contains(&count),
                "{count} of {batches}"
            );
        }
        let total = || acknowledged.iter().map(|each| each.load(SeqCst)).sum::<u64>();
        let (goal, server) = (total() + random.u64(10..200), &server);
        thread::scope(|scope| {
            for (writer, acknowledged) in (100..).zip(&acknowledged) {
                // The batch whose outcome was unknown is sent again, with the same ids.
                let batch = move || {
                    let first = acknowledged.load(SeqCst) * BATCH;
                    String::from_iter((first..first + BATCH).map(|id| {
                        json!({ "signal": "view", "entity": writer, "id": id }).to_string()
                    }))
                };
                scope.spawn(move || {
                    while let Ok((200, _)) = server.try_ask("POST /v1/events", &batch()) {
                        acknowledged.fetch_add(1, SeqCst);
                    }
                });
            }
            eventually(|| (total() >= goal).then_some(()));
            server.daemon.signal(Signal::KILL);
        });
    }
}
