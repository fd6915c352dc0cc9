//! A service that starts the server on its own database.
#![cfg(test)]

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use tidal::{Db, Event, Schema, Signal, Window};
use tidal_http::{Advice, Error, Server, ServerBuilder, Shutdown};

const VIEW: &str = r#"{"signal":"view","entity":1}"#;

fn schema() -> Schema {
    Schema::builder().signal(Signal::new("view")).build().unwrap()
}

fn database() -> Db {
    Db::builder().schema(schema()).in_memory().unwrap()
}

fn on_any_port() -> ServerBuilder {
    Server::builder().listen(([127, 0, 0, 1], 0))
}

fn views(db: &Db) -> u64 {
    db.read_windowed_count(1, "view", Window::AllTime).unwrap()
}

/// Sends a request's head. `line` is a method and a path, and each further header ends its line.
fn send_head(server: &Server, line: &str, headers: &str, body_bytes: usize) -> TcpStream {
    let mut stream = TcpStream::connect(server.address()).unwrap();
    let head = format!(
        "{line} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\
         Content-Type: application/json\r\nContent-Length: {body_bytes}\r\n{headers}\r\n"
    );
    stream.write_all(head.as_bytes()).unwrap();
    stream
}

/// Sends what is left of a request, and reads until the server closes.
fn finish(mut stream: TcpStream, rest: &str) -> String {
    stream.write_all(rest.as_bytes()).unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

fn ask(server: &Server, line: &str, body: &str) -> String {
    finish(send_head(server, line, "", body.len()), body)
}

/// A write that has been let in, and whose body has not been sent.
fn write_in_hand(server: &Server) -> TcpStream {
    let mut stream = send_head(server, "POST /v1/events", "Expect: 100-continue\r\n", VIEW.len());
    let mut interim = [0; 25];
    stream.read_exact(&mut interim).unwrap();
    assert_eq!(&interim, b"HTTP/1.1 100 Continue\r\n\r\n");
    stream
}

#[track_caller]
fn assert_answer(answer: &str, status: u16, part: &str) {
    assert!(answer.starts_with(&format!("HTTP/1.1 {status} ")), "{answer}");
    assert!(answer.contains(part), "{answer}");
}

fn wait_until_not_listening(server: &Server) {
    while TcpStream::connect(server.address()).is_ok() {
        thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn the_service_and_its_clients_see_each_others_writes() {
    let db = database();
    let server = on_any_port().start(&db).unwrap();
    assert_answer(&ask(&server, "POST /v1/events", VIEW), 200, r#""new":1"#);
    assert_eq!(views(&db), 1);
    db.write(Event::new("view", 1)).unwrap();
    let leaders = ask(&server, "GET /v1/top?feature=view.count.all", "");
    assert_answer(&leaders, 200, r#"{"rows":[{"entity":"1","view.count.all":2}]}"#);

    assert_eq!(server.shutdown(), Shutdown::Drained);
    assert_eq!(server.abort(), Shutdown::Drained);
    db.write(Event::new("view", 1)).unwrap();
    assert_eq!(views(&db), 3);
}

#[test]
fn two_servers_in_one_process_share_nothing() {
    let first = on_any_port().start(&database()).unwrap();
    let second = on_any_port().token("s3cret").start(&database()).unwrap();
    assert_answer(&ask(&first, "POST /v1/events", VIEW), 200, "");
    assert_answer(&ask(&second, "POST /v1/events", VIEW), 401, "unauthorized");
    drop(first);
    let with_token = send_head(&second, "GET /metrics", "Authorization: Bearer s3cret\r\n", 0);
    assert_answer(&finish(with_token, ""), 200, "tidal_events_written_total 0");
}

#[test]
fn a_server_that_is_dropped_lets_the_database_go() {
    let folder = tempfile::tempdir().unwrap();
    for round in 0..10 {
        let db = Db::builder().schema(schema()).open(folder.path()).unwrap();
        assert_eq!(views(&db), round);
        let server = on_any_port().start(&db).unwrap();
        assert_answer(&ask(&server, "POST /v1/events", VIEW), 200, "");
        assert_answer(&ask(&server, "POST /v1/sql", r#"{"query":"SHOW VIEWS"}"#), 200, "");
    }
}

#[test]
fn a_database_that_is_closed_first_gives_errors() {
    let db = database();
    let server = on_any_port().start(&db).unwrap();
    db.close().unwrap();
    assert_answer(&ask(&server, "POST /v1/events", VIEW), 503, "closed");
}

#[test]
fn a_shutdown_waits_for_a_request_in_hand() {
    let db = database();
    let server = on_any_port().start(&db).unwrap();
    let stream = write_in_hand(&server);
    thread::scope(|scope| {
        let shutdown = scope.spawn(|| server.shutdown());
        wait_until_not_listening(&server);
        assert_answer(&finish(stream, VIEW), 200, "");
        assert_eq!(shutdown.join().unwrap(), Shutdown::Drained);
    });
    assert_eq!(views(&db), 1);
}

#[test]
fn an_abort_cuts_a_shutdown_short() {
    let server = on_any_port().start(&database()).unwrap();
    let stream = write_in_hand(&server);
    thread::scope(|scope| {
        let shutdown = scope.spawn(|| server.shutdown());
        wait_until_not_listening(&server);
        assert_eq!(server.abort(), Shutdown::Aborted);
        assert_eq!(shutdown.join().unwrap(), Shutdown::Aborted);
    });
    assert_eq!(finish(stream, ""), "");
}

#[test]
fn a_shutdown_gives_up_on_a_client_that_stalls() {
    let server = on_any_port().timeout(Duration::from_millis(1)).start(&database()).unwrap();
    let stream = write_in_hand(&server);
    assert_eq!(server.shutdown(), Shutdown::TimedOut);
    assert_eq!(finish(stream, ""), "");
}

#[test]
fn it_starts_and_ends_within_another_runtime() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(async {
        let server = on_any_port().start(&database()).unwrap();
        assert_answer(&ask(&server, "GET /healthz", ""), 200, "ok");
        assert_eq!(server.shutdown(), Shutdown::Drained);
    });
}

#[test]
fn a_mistake_in_the_options_is_a_typed_error_that_names_it() {
    let db = database();
    for (builder, name) in [
        (on_any_port().max_body(0), "max_body"),
        (on_any_port().max_result(usize::MAX), "max_result"),
        (on_any_port().max_requests(0), "max_requests"),
        (on_any_port().max_queries(257), "max_queries"),
        (on_any_port().max_connections(usize::MAX), "max_connections"),
        (on_any_port().timeout(Duration::MAX), "timeout"),
        (on_any_port().idle_timeout(Duration::ZERO), "idle_timeout"),
    ] {
        let error = builder.start(&db).unwrap_err();
        assert!(matches!(error, Error::InvalidOption { option, .. } if option == name), "{error}");
        assert!(error.to_string().starts_with(&format!("`{name}` must be from ")), "{error}");
    }
    assert!(matches!(on_any_port().token("two words").start(&db), Err(Error::InvalidToken)));
    let open_to_all = Server::builder().listen(([0, 0, 0, 0], 0));
    assert!(matches!(open_to_all.prepare(), Err(Error::NeedsToken { .. })));

    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(matches!(on_any_port().backups(file.path()).start(&db), Err(Error::Backups { .. })));
    let server = on_any_port().start(&db).unwrap();
    let on_the_same_port = Server::builder().listen(server.address());
    assert!(matches!(on_the_same_port.start(&db), Err(Error::Listen { .. })));
}

#[test]
fn a_builder_does_not_print_its_token() {
    assert!(format!("{:?}", on_any_port().token("s3cret")).contains("token: Some((hidden))"));
}

#[test]
fn advice_names_options_unless_the_service_words_it() {
    let db = database();
    let backup = r#"{"name":"a"}"#;
    let shorter = r#"{"retention":{"raw":"1d"}}"#;
    let plain = on_any_port().start(&db).unwrap();
    assert_answer(&ask(&plain, "POST /v1/backup", backup), 403, "a folder for `backups`");
    assert_answer(&ask(&plain, "POST /v1/schema", shorter), 400, "only `Db::set_retention`");

    let worded = on_any_port().word_advice(|advice| match advice {
        Advice::TurnOnBackups => "ask Kim".to_owned(),
        other => other.to_string(),
    });
    let answer = ask(&worded.start(&db).unwrap(), "POST /v1/backup", backup);
    assert_answer(&answer, 403, "backups are off; ask Kim");
}

#[test]
fn limits_may_be_any_number_of_bytes() {
    let db = database();
    db.write(Event::new("view", 1)).unwrap();
    let server = on_any_port().max_body(10).max_result(10).start(&db).unwrap();
    assert_answer(&ask(&server, "POST /v1/events", VIEW), 413, "limit of 10 bytes");
    assert_answer(&ask(&server, "GET /v1/top?feature=view.age", ""), 422, "limit of 10 bytes");
}

#[test]
fn a_newcomer_takes_the_place_of_the_longest_idle_connection() {
    let server = on_any_port().max_connections(3).start(&database()).unwrap();
    let busy = write_in_hand(&server);
    let longest_idle = TcpStream::connect(server.address()).unwrap();
    let idle = TcpStream::connect(server.address()).unwrap();
    while !ask(&server, "GET /healthz", "").starts_with("HTTP/1.1 200") {
        thread::sleep(Duration::from_millis(100));
    }
    assert_eq!(finish(longest_idle, ""), "");
    assert_answer(&finish(busy, VIEW), 200, "");
    let request = "GET /healthz HTTP/1.0\r\nHost: localhost\r\n\r\n";
    assert!(finish(idle, request).starts_with("HTTP/1.0 200"));
}

#[test]
fn an_idle_connection_is_closed_in_silence_and_a_slow_head_is_told() {
    let server = on_any_port().idle_timeout(Duration::from_secs(3)).start(&database()).unwrap();
    let idle = TcpStream::connect(server.address()).unwrap();
    let slow = TcpStream::connect(server.address()).unwrap();
    assert_answer(&finish(slow, "GET /healthz HTTP/1.1\r\n"), 408, "slow_head");
    assert_eq!(finish(idle, ""), "");
}
