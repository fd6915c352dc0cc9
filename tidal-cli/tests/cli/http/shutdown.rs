//! How the server ends: asked once, asked twice, or killed.

use std::io::Read;
use std::net::TcpStream;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use rustix::process::Signal;
use serde_json::json;
use tidal::Window;

use super::server::{Server, finish};
use super::{VIEW, shop};
use crate::daemon::wait_until;

#[test]
fn sigterm_finishes_what_is_in_hand_and_closes_the_database() {
    let shell = shop();
    let server = Server::start(&shell, "");
    // This leaves a connection idle.
    assert_eq!(server.views(), 0);
    let stream = server.in_hand("POST /v1/events", VIEW);
    server.daemon.signal(Signal::TERM);
    wait_until(|| TcpStream::connect(&server.address).is_err());
    finish(stream, VIEW);
    let (status, _) = server.daemon.ended();
    assert_eq!(status, 0);

    let db = shell.open("db");
    assert_eq!(db.read_windowed_count(1, "view", Window::AllTime).unwrap(), 1);
    assert_eq!(db.stats().unwrap().log_bytes, 0);
}

#[test]
fn a_second_signal_does_not_wait_for_what_is_in_hand() {
    let shell = shop();
    let server = Server::start(&shell, "");
    let mut stream = server.in_hand("POST /v1/events", VIEW);
    server.daemon.signal(Signal::TERM);
    wait_until(|| TcpStream::connect(&server.address).is_err());
    server.daemon.signal(Signal::INT);
    let (status, log) = server.daemon.ended();
    assert_eq!(status, 0);
    assert!(log.ends_with("so the requests in hand get no answer\nclosed db\n"), "{log}");
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

const BATCH_EVENTS: u64 = 10;

/// A client that writes numbered batches of views for an entity of its own.
struct Writer {
    entity: u64,
    acknowledged: AtomicU64,
}

impl Writer {
    /// Starts with the batch whose outcome was unknown, which has the same ids as before.
    fn write_until_refused(&self, server: &Server) {
        loop {
            let first = self.acknowledged.load(SeqCst) * BATCH_EVENTS;
            let mut batch = String::new();
            for id in first..first + BATCH_EVENTS {
                batch += &json!({ "signal": "view", "entity": self.entity, "id": id }).to_string();
            }
            match server.try_ask("POST /v1/events", &batch) {
                Ok(answer) if answer.status == 200 => self.acknowledged.fetch_add(1, SeqCst),
                _ => return,
            };
        }
    }

    /// The server has every acknowledged batch, and all or none of the next.
    fn check(&self, server: &Server) {
        let read = json!({ "entities": [self.entity], "features": ["view.count.all"] });
        let answer = server.ok("POST /v1/features", &read.to_string());
        let count = answer["rows"][0]["view.count.all"].as_u64().unwrap();
        let promised = self.acknowledged.load(SeqCst) * BATCH_EVENTS;
        assert!(count == promised || count == promised + BATCH_EVENTS, "{count} of {promised}");
    }
}

#[test]
fn a_kill_loses_no_acknowledged_event_and_leaves_no_half_batch() {
    let shell = shop();
    let mut random = fastrand::Rng::with_seed(1);
    let writers = [100, 101, 102, 103].map(|entity| Writer { entity, acknowledged: 0.into() });
    let acknowledged = || writers.iter().map(|each| each.acknowledged.load(SeqCst)).sum::<u64>();
    for _ in 0..20 {
        let server = Server::start(&shell, "");
        for writer in &writers {
            writer.check(&server);
        }
        let goal = acknowledged() + random.u64(10..200);
        thread::scope(|scope| {
            for writer in &writers {
                scope.spawn(|| writer.write_until_refused(&server));
            }
            wait_until(|| acknowledged() >= goal);
            server.daemon.signal(Signal::KILL);
        });
    }
}

#[test]
fn a_served_folder_names_its_server_until_that_is_killed() {
    let shell = shop();
    let server = Server::start(&shell, "");
    let named = format!("is already open in the server at http://{};", server.address);
    shell.fails("stats db", 1, &named);

    server.daemon.signal(Signal::KILL);
    drop(server);
    let _held = shell.open("db");
    shell.fails("stats db", 1, "is already open in this or another process");
}
