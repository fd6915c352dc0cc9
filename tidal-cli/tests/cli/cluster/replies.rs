//! Replies of JetStream's that must not be taken at their word, from a mock server.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use data_encoding::BASE64;
use serde_json::{Value, json};
use tidal::Record;
use tidal_nats::{Cluster, Error};

const LOG: &str = "tidal-shop-log-0";
const META: &str = "tidal-shop-meta";
const TIME: &str = "2026-01-01T00:00:00Z";
const CONFIG: &str =
    r#"{"version":1,"id":7,"partitions":1,"retention":["7d","30d","forever"],"signals":[]}"#;

/// Speaks enough of the protocol to answer one client's requests.
struct Mock {
    cluster: Cluster,
    script: Arc<Mutex<Script>>,
}

#[derive(Default)]
struct Script {
    /// A part of a subject, and the reply to requests that have it. The last that fits is used.
    replies: Vec<(&'static str, String)>,
    last_request: Vec<u8>,
}

impl Mock {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("nats://{}/shop", listener.local_addr().unwrap());
        let replies = vec![("MSG.GET", stored(1, CONFIG).to_string())];
        let script = Arc::new(Mutex::new(Script { replies, ..Script::default() }));
        let shared = script.clone();
        thread::spawn(move || serve(listener.accept()?.0, &shared));
        let builder = Cluster::builder().timeout(Duration::from_millis(300));
        Self { cluster: builder.connect(&url).unwrap(), script }
    }

    fn answer(&self, part: &'static str, reply: impl ToString) {
        self.script.lock().unwrap().replies.push((part, reply.to_string()));
    }
}

fn serve(mut socket: TcpStream, script: &Mutex<Script>) -> io::Result<()> {
    let info = json!({ "version": "2.10.27", "headers": true, "max_payload": 1 << 20, "proto": 1 });
    socket.write_all(format!("INFO {info}\r\n").as_bytes())?;
    let mut reader = BufReader::new(socket.try_clone()?);
    let mut subscription = String::new();
    loop {
        let mut line = String::new();
        if reader.read_line(&mut line)? == 0 {
            return Ok(());
        }
        match Vec::from_iter(line.split_whitespace())[..] {
            ["PING"] => socket.write_all(b"PONG\r\n")?,
            ["SUB", _, id] => subscription = id.to_owned(),
            ["PUB" | "HPUB", subject, inbox, .., length] => {
                let mut request = vec![0; length.parse::<usize>().unwrap() + 2];
                reader.read_exact(&mut request)?;
                let mut script = script.lock().unwrap();
                script.last_request = request;
                if let Some((_, reply)) =
                    script.replies.iter().rfind(|(part, _)| subject.contains(part))
                {
                    let message =
                        format!("MSG {inbox} {subscription} {}\r\n{reply}\r\n", reply.len());
                    socket.write_all(message.as_bytes())?;
                }
            }
            _ => {}
        }
    }
}

fn stored(sequence: u64, value: &str) -> Value {
    let data = BASE64.encode(value.as_bytes());
    json!({ "message": { "subject": "any", "seq": sequence, "data": data, "time": TIME } })
}

#[track_caller]
fn assert_unavailable<T: std::fmt::Debug>(outcome: Result<T, Error>) {
    assert!(matches!(outcome, Err(Error::Unavailable { .. })), "{outcome:?}");
}

#[test]
fn a_commit_is_acknowledged_only_by_a_sequence_of_its_own_stream() {
    let mock = Mock::start();
    let mut producer = mock.cluster.producer();
    producer.put(&Record::new(1)).unwrap();
    for reply in [
        // NATS 2.10.14 to 2.10.29 say this of a message that is proposed and not yet committed.
        r#"{"stream":"tidal-shop-log-0","seq":0,"duplicate": true}"#,
        r#"{"stream":"tidal-shop-log-0","seq":0}"#,
        r#"{"seq":0,"duplicate":true}"#,
        r#"{"stream":"another","seq":4}"#,
        r#"{"error":{"code":409,"err_code":10158},"stream":"tidal-shop-log-0","seq":0}"#,
        "",
    ] {
        mock.answer(".log.", reply);
        assert_unavailable(producer.commit());
    }
    let first_try = mock.script.lock().unwrap().last_request.clone();
    mock.answer(".log.", json!({ "stream": LOG, "seq": 5, "duplicate": true }));
    producer.commit().unwrap();
    assert_eq!(mock.script.lock().unwrap().last_request, first_try);

    // A read asks for that sequence: the header, the cluster's id, the 5, and the question.
    mock.answer(".read.", "TDL\x01\x04\x05\x05\0\0");
    assert_eq!(mock.cluster.progress(0).unwrap().applied, 5);
    assert_eq!(mock.script.lock().unwrap().last_request, b"TDL\x01\x07\x05\x02\r\n");
}

#[test]
fn a_note_is_replaced_only_by_a_sequence_and_refused_only_by_a_newer_value() {
    let mock = Mock::start();
    mock.answer("MSG.GET", stored(3, "old"));
    let note = mock.cluster.note("a").unwrap();
    let replace = || mock.cluster.replace_note(&note, b"new");
    mock.answer(".meta.note.", json!({ "stream": META, "seq": 0, "duplicate": true }));
    assert_unavailable(replace());

    // The note has changed, perhaps by an earlier try, and the server that is read has not heard.
    mock.answer(".meta.note.", json!({ "error": { "code": 400, "err_code": 10071 } }));
    assert_unavailable(replace());
    mock.answer("MSG.GET", stored(4, "new"));
    assert!(replace().unwrap());
    mock.answer("MSG.GET", stored(4, "another's"));
    assert!(!replace().unwrap());
}

#[test]
fn a_streams_end_is_believed_only_from_a_leader_that_has_just_heard_from_a_majority() {
    let mock = Mock::start();
    let look = |leader: Option<&str>, silent_millis: [u64; 2]| {
        let peer = |name: &str, millis: u64| json!({ "name": name, "current": millis > 0, "active": millis * 1_000_000 });
        let replicas = [peer("s1", silent_millis[0]), peer("s2", silent_millis[1])];
        let config = async_nats::jetstream::stream::Config::from(LOG);
        let state = json!({
            "messages": 9, "bytes": 9, "consumer_count": 0,
            "first_seq": 1, "first_ts": TIME, "last_seq": 9, "last_ts": TIME,
        });
        let cluster = json!({ "leader": leader, "replicas": replicas });
        let info = json!({ "config": config, "created": TIME, "state": state, "cluster": cluster });
        mock.answer("STREAM.INFO", info);
        mock.cluster.see_all_writes(Duration::ZERO)
    };
    look(Some("s0"), [900, 60_000]).unwrap();
    assert_unavailable(look(None, [900, 900]));
    assert_unavailable(look(Some("s0"), [4000, 4000]));
    // It has never heard from them.
    assert_unavailable(look(Some("s0"), [0, 0]));
    // The server that answers is not the leader, which it lists among the others.
    assert_unavailable(look(Some("s1"), [900, 900]));
}
