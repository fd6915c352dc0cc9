//! `tidal serve`, on a port of its own choosing.

mod limits;
mod routes;

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::daemon::Daemon;
use crate::shell::Shell;

const EVENTS: &str = "time,event,item,weight,brand
2024-01-15T10:00:00Z,view,a,1,acme
2024-01-15T10:30:00Z,view,a,2.5,acme
2024-01-15T11:00:00Z,view,7,1,\"b\"\"c\"
2024-01-15T11:00:00Z,buy,a,9,acme
";

fn shop() -> Shell {
    let shell = Shell::with("events.csv", EVENTS);
    shell.ok("import db events.csv");
    shell
}

struct Server {
    daemon: Daemon,
    address: String,
    agent: ureq::Agent,
}

impl Server {
    fn start(shell: &Shell, flags: &str) -> Self {
        Self::of(&mut shell.command(&format!("serve db --listen 127.0.0.1:0 {flags}")))
    }

    fn of(command: &mut std::process::Command) -> Self {
        let daemon = Daemon::start(command);
        let agent =
            ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
        Self { address: daemon.said("http://"), daemon, agent }
    }

    /// `line` is a method and a path.
    fn try_ask(&self, line: &str, body: &str) -> Result<(u16, String), ureq::Error> {
        let (method, path) = line.split_once(' ').unwrap();
        let request = ureq::http::Request::builder()
            .method(method)
            .uri(format!("http://{}{path}", self.address));
        let mut response = match method {
            "POST" => self
                .agent
                .run(request.header("content-type", "application/json").body(body).unwrap()),
            _ => self.agent.run(request.body(()).unwrap()),
        }?;
        Ok((response.status().as_u16(), response.body_mut().read_to_string()?))
    }

    #[track_caller]
    fn ok(&self, line: &str, body: &str) -> Value {
        let (status, text) = self.try_ask(line, body).unwrap();
        assert_eq!(status, 200, "{text}");
        serde_json::from_str(&text).unwrap()
    }

    #[track_caller]
    fn refuses(&self, line: &str, body: &str, (status, code): (u16, &str), part: &str) {
        let (actual, text) = self.try_ask(line, body).unwrap();
        let error: Value = serde_json::from_str(&text).unwrap();
        assert!(
            actual == status
                && error["code"] == code
                && error["error"].as_str().unwrap().contains(part),
            "{actual} {text}"
        );
    }

    /// Sends a request's head with just these headers, and the start of its body.
    fn begin(&self, line: &str, headers: &str, body: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let head =
            format!("{line} HTTP/1.1\nConnection: close\n{headers}\n\n").replace('\n', "\r\n");
        stream.write_all((head + body).as_bytes()).unwrap();
        stream
    }
}

fn rest_of(mut stream: TcpStream) -> String {
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}
