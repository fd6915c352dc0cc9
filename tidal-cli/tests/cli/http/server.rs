//! A running server, with an ordinary client and with bare sockets.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use serde_json::Value;

use crate::daemon::Daemon;
use crate::shell::Shell;

pub const AS_JSON: &str = "Host: localhost\nContent-Type: application/json";

pub struct Server {
    pub daemon: Daemon,
    pub address: String,
    agent: ureq::Agent,
}

#[derive(Debug, PartialEq)]
pub struct Answer {
    pub status: u16,
    pub body: String,
}

#[derive(Clone, Copy)]
pub struct Refusal {
    pub status: u16,
    pub code: &'static str,
}

pub const INVALID: Refusal = Refusal { status: 400, code: "invalid" };

impl Server {
    /// Serves the shell's `db`.
    pub fn start(shell: &Shell, flags: &str) -> Self {
        Self::of(&mut shell.command(&format!("serve db --listen 127.0.0.1:0 {flags}")))
    }

    pub fn of(command: &mut Command) -> Self {
        let daemon = Daemon::start(command);
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build();
        Self { address: daemon.said("http://"), daemon, agent: config.into() }
    }

    /// `line` is a method and a path.
    pub fn try_ask(&self, line: &str, body: &str) -> Result<Answer, ureq::Error> {
        let (method, path) = line.split_once(' ').unwrap();
        let url = format!("http://{}{path}", self.address);
        let request = ureq::http::Request::builder().method(method).uri(url);
        let mut response = if method == "POST" {
            let request = request.header("content-type", "application/json");
            self.agent.run(request.body(body).unwrap())?
        } else {
            self.agent.run(request.body(()).unwrap())?
        };
        let body = response.body_mut().read_to_string()?;
        Ok(Answer { status: response.status().as_u16(), body })
    }

    #[track_caller]
    pub fn ask(&self, line: &str, body: &str) -> Answer {
        self.try_ask(line, body).unwrap()
    }

    #[track_caller]
    pub fn ok(&self, line: &str, body: &str) -> Value {
        let answer = self.ask(line, body);
        assert_eq!(answer.status, 200, "{}", answer.body);
        serde_json::from_str(&answer.body).unwrap()
    }

    #[track_caller]
    pub fn refuses(&self, line: &str, body: &str, refusal: Refusal, part: &str) {
        self.ask(line, body).assert_is(refusal, part);
    }

    /// How many views entity 1 has.
    pub fn views(&self) -> u64 {
        let read = r#"{"entities":[1],"features":["view.count.all"]}"#;
        self.ok("POST /v1/features", read)["rows"][0]["view.count.all"].as_u64().unwrap()
    }

    pub fn connect(&self) -> TcpStream {
        TcpStream::connect(&self.address).unwrap()
    }

    /// Sends a request's head with just these headers, and the start of its body.
    pub fn begin(&self, line: &str, headers: &str, body: &str) -> TcpStream {
        let mut stream = self.connect();
        let head = format!("{line} HTTP/1.1\nConnection: close\n{headers}\n\n");
        stream.write_all((head.replace('\n', "\r\n") + body).as_bytes()).unwrap();
        stream
    }

    /// The status of a request that has just these headers and its length.
    pub fn status(&self, line: &str, headers: &str, body: &str) -> u16 {
        let headers = format!("Content-Length: {}\n{headers}", body.len());
        Answer::read(self.begin(line, &headers, body)).status
    }

    /// A request that has been let in, and whose body has not been sent.
    pub fn in_hand(&self, line: &str, body: &str) -> TcpStream {
        let headers = format!("{AS_JSON}\nExpect: 100-continue\nContent-Length: {}", body.len());
        let mut stream = self.begin(line, &headers, "");
        let mut interim = [0; 25];
        stream.read_exact(&mut interim).unwrap();
        assert_eq!(&interim, b"HTTP/1.1 100 Continue\r\n\r\n");
        stream
    }
}

/// Sends the body of a request that is in hand, which must then succeed.
#[track_caller]
pub fn finish(mut stream: TcpStream, body: &str) {
    stream.write_all(body.as_bytes()).unwrap();
    assert_eq!(Answer::read(stream).status, 200);
}

impl Answer {
    /// The one answer that comes before the stream ends.
    #[track_caller]
    pub fn read(stream: TcpStream) -> Self {
        let mut answers = Self::read_all(stream);
        assert_eq!(answers.len(), 1, "{answers:?}");
        answers.remove(0)
    }

    /// Every answer until the stream ends. Each must have the headers that keep a browser from it.
    #[track_caller]
    pub fn read_all(mut stream: TcpStream) -> Vec<Self> {
        let mut text = String::new();
        stream.read_to_string(&mut text).unwrap();
        let mut answers = Vec::new();
        let mut rest = text.as_str();
        while let Some((head, after)) = rest.split_once("\r\n\r\n") {
            assert!(!head.to_lowercase().contains("access-control"), "{head}");
            assert!(head.contains("nosniff"), "{head}");
            let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
            let (body, next) = after.split_at(length.unwrap().parse().unwrap());
            answers.push(Self { status: head[9..12].parse().unwrap(), body: body.to_owned() });
            rest = next;
        }
        assert_eq!(rest, "");
        answers
    }

    /// Checks that it is this refusal, with `part` in its message.
    #[track_caller]
    pub fn assert_is(&self, refusal: Refusal, part: &str) {
        assert_eq!(self.status, refusal.status, "{self:?}");
        let error: Value = serde_json::from_str(&self.body).unwrap();
        assert_eq!(error["code"], refusal.code, "{self:?}");
        assert!(error["error"].as_str().unwrap().contains(part), "{self:?}");
    }
}
