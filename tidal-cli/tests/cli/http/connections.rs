//! Connections that are idle, half closed or too many, and requests that are not HTTP.

use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use rustix::process::{Resource, Rlimit, getrlimit, prlimit, setrlimit};

use super::server::{AS_JSON, Answer, INVALID, Refusal, Server, finish};
use super::{VIEW, large_shop, shop};
use crate::daemon::wait_until;
use crate::shell::{Shell, TIDAL};

const HEALTH: &str = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n";

/// Serves the shell's `db` after `ulimit` with these arguments.
fn serve_under(shell: &Shell, ulimit: &str, flags: &str) -> Server {
    let script = format!("ulimit {ulimit} && exec \"$0\" serve db --listen 127.0.0.1:0 {flags}");
    Server::of(Command::new("sh").args(["-c", &script, TIDAL]).current_dir(shell.path()))
}

/// Opens connections that send nothing. The tests' own limit may be too low for them at first.
fn idle_connections(server: &Server, count: usize) -> Vec<TcpStream> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).unwrap();
    (0..count).map(|_| server.connect()).collect()
}

/// Sends the bytes, closes the sending half, and reads every answer.
#[track_caller]
fn send_and_half_close(server: &Server, bytes: &str) -> Vec<Answer> {
    let mut stream = server.connect();
    stream.write_all(bytes.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    Answer::read_all(stream)
}

#[test]
fn idle_connections_leave_the_database_its_files_and_lock_no_client_out() {
    let shell = large_shop();
    for limit in [512, 1024] {
        let server = serve_under(&shell, &format!("-n {limit}"), "--backups b --query-memory 1");
        // A backup takes a checkpoint first, and the query sorts in temporary files.
        let backup = format!(r#"{{"name":"under-{limit}"}}"#);
        let query =
            r#"{"query":"SELECT entity, median(weight) FROM events GROUP BY 1 ORDER BY 2"}"#;
        let requests =
            [("POST /v1/events", VIEW), ("POST /v1/backup", &backup), ("POST /v1/sql", query)];
        let held = requests.map(|(line, body)| server.in_hand(line, body));

        let idle = idle_connections(&server, limit + 50);
        server.daemon.ticks_at_rest();
        for (stream, (_, body)) in held.into_iter().zip(requests) {
            finish(stream, body);
        }

        let more_idle = idle_connections(&server, 20);
        let started = Instant::now();
        wait_until(|| server.try_ask("GET /healthz", "").is_ok_and(|answer| answer.status == 200));
        assert!(started.elapsed() < Duration::from_secs(60), "it waited for the idle timeout");
        server.ok("POST /v1/events", VIEW);
        server.daemon.terminate();
        drop((idle, more_idle));
    }
}

#[test]
fn connections_with_requests_in_hand_keep_their_places_and_the_next_is_told() {
    let shell = shop();
    let server = serve_under(&shell, "-n 512", "");
    let held = Vec::from_iter((0..112).map(|_| server.in_hand("POST /v1/events", VIEW)));
    // By now any of them could be evicted, if it were idle.
    thread::sleep(Duration::from_millis(1100));
    let unavailable = Refusal { status: 503, code: "unavailable" };
    server.refuses("GET /healthz", "", unavailable, "too many connections");
    for stream in held {
        finish(stream, VIEW);
    }
    wait_until(|| server.ask("GET /healthz", "").status == 200);
    assert_eq!(server.views(), 112);
}

#[test]
fn a_low_soft_limit_on_files_is_raised() {
    let shell = shop();
    let server = serve_under(&shell, "-S -n 64", "");
    let held = Vec::from_iter((0..100).map(|_| server.in_hand("POST /v1/events", VIEW)));
    for stream in held {
        finish(stream, VIEW);
    }
}

#[test]
fn a_server_that_is_out_of_files_rests_and_then_closes_an_idle_connection() {
    let shell = shop();
    let server = Server::start(&shell, "");
    let pid = server.daemon.pid();
    let open_files = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().count() as u64;
    let limit = Some(open_files + 5);
    prlimit(Some(pid), Resource::Nofile, Rlimit { current: limit, maximum: limit }).unwrap();

    let idle = idle_connections(&server, 10);
    // A server that spun on the error would never be at rest.
    server.daemon.ticks_at_rest();
    let stream = server.begin("GET /healthz", "Host: localhost", "");
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    assert_eq!(Answer::read(stream).status, 200);
    drop(idle);
}

#[test]
fn a_client_that_half_closes_gets_every_answer() {
    let shell = shop();
    let server = Server::start(&shell, "");
    let head = format!("POST /v1/events HTTP/1.1\n{AS_JSON}\nContent-Length: {}\n\n", VIEW.len());
    let write = head.replace('\n', "\r\n") + VIEW;
    for requests in 1..=5 {
        let answers = send_and_half_close(&server, &write.repeat(requests));
        assert_eq!(Vec::from_iter(answers.iter().map(|each| each.status)), vec![200; requests]);
    }
    assert_eq!(server.views(), 15);

    let answers = send_and_half_close(&server, &write[..write.len() - 1]);
    answers[0].assert_is(INVALID, "the body is cut short");
    assert_eq!(server.views(), 15);
    assert_eq!(send_and_half_close(&server, ""), []);
}

#[test]
fn a_head_that_cannot_be_read_is_refused_in_json() {
    let shell = shop();
    let server = Server::start(&shell, "");
    let url_too_long = Refusal { status: 414, code: "url_too_long" };
    let head_too_large = Refusal { status: 431, code: "head_too_large" };
    let with_url = |bytes: usize| HEALTH.replace("healthz", &"x".repeat(bytes - 1));
    let with_headers = |headers: &str| HEALTH.replace("Host", &format!("{headers}Host"));
    let cases = [
        (with_url(65_534), Refusal { status: 404, code: "not_found" }, "no such route"),
        (with_url(65_535), url_too_long, "65,534 bytes"),
        (with_url(2_000_000), head_too_large, "408 KiB"),
        (with_headers(&"A: b\r\n".repeat(100)), head_too_large, "100 headers"),
        (with_headers(&format!("A: {}\r\n", "b".repeat(2_000_000))), head_too_large, "408 KiB"),
        (with_headers("no colon\r\n"), INVALID, "header"),
        (with_headers("Content-Length: many\r\n"), INVALID, "content-length"),
        (with_headers("Transfer-Encoding: gzip\r\n"), INVALID, "transfer-encoding"),
        (HEALTH.replace("/healthz", "/v1/top?where=a = 1"), INVALID, "not valid HTTP/1.1"),
        (HEALTH.replace("1.1", "4.0"), INVALID, "version"),
        ("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_owned(), INVALID, "version"),
        (format!("{VIEW}\n"), INVALID, "method"),
        (HEALTH.trim_end().to_owned(), INVALID, "head is cut short"),
    ];
    for (request, refusal, part) in cases {
        // It may be the connection's first request, or follow others.
        for earlier in [0, 2] {
            let answers = send_and_half_close(&server, &(HEALTH.repeat(earlier) + &request));
            assert_eq!(answers.len(), earlier + 1, "{part}: {answers:?}");
            assert!(answers[..earlier].iter().all(|answer| answer.status == 200), "{answers:?}");
            answers[earlier].assert_is(refusal, part);
        }
    }
}
