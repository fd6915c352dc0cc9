//! A scratch folder to run commands in.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;
use tidal::{Db, StoredEvent};

pub const TIDAL: &str = env!("CARGO_BIN_EXE_tidal");

pub struct Shell(pub TempDir);

/// How a command ended, and what it printed.
#[derive(Debug)]
pub struct Ran {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl From<Output> for Ran {
    fn from(Output { status, stdout, stderr }: Output) -> Self {
        Self {
            status: status.code().unwrap(),
            out: String::from_utf8(stdout).unwrap(),
            err: String::from_utf8(stderr).unwrap(),
        }
    }
}

impl Shell {
    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let shell = Self(TempDir::new().unwrap());
        shell.write(name, content);
        shell
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path().join(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path().join(name)).unwrap()
    }

    pub fn open(&self, db: &str) -> Db {
        Db::builder().open(self.path().join(db)).unwrap()
    }

    /// All that a database's raw events hold, a line each, in order.
    pub fn events(&self, db: &str) -> Vec<String> {
        let db = self.open(db);
        let mut lines = Vec::new();
        let scanned: Result<(), tidal::Error> = db.scan_events(|signal, entity, event| {
            let name = signal.name();
            let kind = signal.entity_kind();
            let StoredEvent { time, weight, id, fields, .. } = event;
            lines.push(format!("{name}/{kind} {entity} {time} {weight:?} {id:?} {fields:?}"));
            Ok(())
        });
        scanned.unwrap();
        db.close().unwrap();
        lines.sort();
        lines
    }

    pub fn finish(&self, command: &mut Command) -> Ran {
        command.current_dir(self.path()).output().unwrap().into()
    }

    /// Words are split at spaces, except within double quotes.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(TIDAL);
        for (index, part) in line.split('"').enumerate() {
            let is_quoted = index % 2 == 1;
            let words = part.split(|letter| letter == ' ' && !is_quoted);
            command.args(words.filter(|word| !word.is_empty()));
        }
        command.current_dir(self.path()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        self.finish(&mut self.command(line))
    }

    pub fn piped(&self, line: &str, input: &[u8]) -> Ran {
        let mut child = self.command(line).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        child.wait_with_output().unwrap().into()
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        let ran = self.run(line);
        assert_eq!(ran.status, 0, "{ran:#?}");
        ran
    }

    #[track_caller]
    pub fn fails(&self, line: &str, status: i32, expected: &str) {
        let ran = self.run(line);
        assert!(
            ran.status == status && ran.out.is_empty() && ran.err.contains(expected),
            "{ran:#?}"
        );
    }

    /// Runs each `$ tidal` line, and checks that what follows it is the output, then the notes.
    #[track_caller]
    pub fn transcript(&self, expected: &str) {
        let mut actual = String::new();
        for line in expected.lines().filter_map(|line| line.strip_prefix("$ tidal ")) {
            let ran = self.ok(line);
            actual += &format!("$ tidal {line}\n{}{}", ran.out, ran.err);
        }
        assert!(actual.trim() == expected.trim(), "the transcript is:\n{actual}");
    }
}
