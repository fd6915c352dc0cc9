//! Running a command under strace, and parsing what strace writes.
//!
//! A line is `PID NAME(ARGS) = RESULT`. A call during which another thread makes one takes two:
//!
//! ```text
//! 71 fsync(5 <unfinished ...>
//! 72 write(6, "\x61\x62", 2) = 2
//! 71 <... fsync resumed>) = 0
//! ```
//!
//! Every string is in hexadecimal, so no argument holds a comma or a quote of its own.

use std::collections::HashMap;
use std::fs;
use std::process::{Command, Stdio};

/// A system call that has succeeded.
#[derive(Debug)]
pub struct Call {
    pub name: String,
    /// A structure counts as several, but the calls that are modelled have none.
    pub args: Vec<String>,
    pub result: i64,
    /// The line of the trace at which it was called.
    pub called: u64,
    /// The line of the trace at which it returned.
    pub returned: u64,
}

impl Call {
    pub fn number(&self, index: usize) -> i64 {
        parse_number(&self.args[index]).unwrap_or_else(|| panic!("no number at {index}: {self:?}"))
    }

    pub fn bytes(&self, index: usize) -> Vec<u8> {
        parse_string(&self.args[index]).unwrap_or_else(|| panic!("no string at {index}: {self:?}"))
    }

    pub fn has_flag(&self, index: usize, flag: &str) -> bool {
        self.args[index].split('|').any(|each| each == flag)
    }
}

pub fn parse_number(text: &str) -> Option<i64> {
    match text.strip_prefix("0x") {
        Some(digits) => i64::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// A string that strace has cut short ends with dots, and is not one.
pub fn parse_string(text: &str) -> Option<Vec<u8>> {
    let escaped = text.strip_prefix('"')?.strip_suffix('"')?;
    let byte_at = |at: usize| u8::from_str_radix(escaped.get(at + 2..at + 4)?, 16).ok();
    (0..escaped.len()).step_by(4).map(byte_at).collect()
}

/// Runs a command, which must succeed and start no other, and returns its file calls.
pub fn record(command: &Command) -> Vec<Call> {
    let log = tempfile::NamedTempFile::new().unwrap();
    let output = Command::new("strace")
        .args(["-f", "--seccomp-bpf", "-qq", "-xx", "-s", "100000000", "-e", "signal=none"])
        .args(["-e", "trace=%file,%desc,sync", "-e", "raw=read,pread64,getdents64", "-o"])
        .arg(log.path())
        .arg(command.get_program())
        .args(command.get_args())
        .stdin(Stdio::null())
        .output()
        .expect("strace should be on the path");
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    parse(&fs::read_to_string(log.path()).unwrap())
}

/// The first half of a call.
struct Unfinished<'a> {
    text: &'a str,
    line: u64,
}

/// The calls that succeeded, in the order in which they returned.
pub fn parse(trace: &str) -> Vec<Call> {
    let mut calls = Vec::new();
    let mut unfinished = HashMap::new();
    for (line, text) in (1..).zip(trace.lines()) {
        let (thread, text) = text.trim_start().split_once(' ').unwrap();
        let text = text.trim_start();
        if let Some(text) = text.strip_suffix(" <unfinished ...>") {
            unfinished.insert(thread, Unfinished { text, line });
        } else if let Some(resumed) = text.strip_prefix("<... ") {
            let (_, rest) = resumed.split_once(" resumed>").unwrap();
            let start = unfinished.remove(thread).unwrap();
            calls.extend(parse_call(&format!("{}{rest}", start.text), start.line, line));
        } else if !text.ends_with("<detached ...>") {
            calls.extend(parse_call(text, line, line));
        }
    }
    calls
}

/// Gives nothing for a call that failed, or that the end of the process cut short.
fn parse_call(text: &str, called: u64, returned: u64) -> Option<Call> {
    let (call, result) = text.rsplit_once(" = ").unwrap_or_else(|| panic!("not a call: {text}"));
    let result = result.split(' ').next().unwrap();
    if result == "?" || result == "-1" {
        return None;
    }
    let (name, args) = call.trim_end().strip_suffix(')').unwrap().split_once('(').unwrap();
    Some(Call {
        name: name.to_owned(),
        args: args.split(", ").map(str::to_owned).collect(),
        result: parse_number(result).unwrap_or_else(|| panic!("no result: {text}")),
        called,
        returned,
    })
}
