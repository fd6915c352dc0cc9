//! Sending files, as a line of JSON and then the content of each.

use std::io::{self, Read};
use std::slice;

use serde::Serialize;
use tidal_io::transfer::Outgoing;
use tidal_io::{Error, Observer, Result, Step, Task, TaskUnit};
use ureq::SendBody;

use super::answer::Answer;
use super::errors;
use super::link::{Link, Target, to_json};
use crate::wire::BINARY;
use crate::wire::arguments::Upload;

pub(super) fn send<'a>(
    link: &'a Link,
    target: Target,
    files: &[Outgoing],
    options: &impl Serialize,
    features: &[String],
    observer: &dyn Observer,
) -> Result<Answer<'a>> {
    let labels = Vec::from_iter(files.iter().map(Outgoing::label));
    let upload = Upload { files: labels, options, features: features.to_vec() };
    let mut line = to_json(&upload)?;
    line.push(b'\n');
    let total: u64 = upload.files.iter().map(|label| label.bytes).sum();

    let name = match &upload.files[..] {
        [only] => Some(only.name.as_str()),
        _ => None,
    };
    observer.task_started(&Task::new(Step::Sending, name, TaskUnit::Bytes, Some(total)));
    let mut contents =
        Contents { waiting: files.iter(), open: None, sent: 0, observer, failure: None };
    let mut body = line.as_slice().chain(&mut contents);
    let answer =
        link.post(target, BINARY, line.len() as u64 + total, SendBody::from_reader(&mut body));
    observer.task_ended();
    // The server starts only once it has all of the body, so this failure has written nothing.
    match contents.failure {
        Some(failure) => Err(failure),
        None => answer,
    }
}

/// The files end to end. Only one is open at a time.
struct Contents<'a> {
    waiting: slice::Iter<'a, Outgoing>,
    open: Option<OpenFile<'a>>,
    sent: u64,
    observer: &'a dyn Observer,
    /// Why it gave up, which ureq could pass on only as a failure of the connection.
    failure: Option<Error>,
}

struct OpenFile<'a> {
    file: &'a Outgoing,
    content: Box<dyn Read + 'a>,
}

impl Contents<'_> {
    fn next_bytes(&mut self, buffer: &mut [u8]) -> Result<usize> {
        if self.observer.should_stop() {
            return Err(errors::stopped());
        }
        loop {
            if let Some(OpenFile { file, content }) = &mut self.open {
                let read = content.read(buffer).map_err(|error| file.unreadable(error))?;
                if read > 0 || buffer.is_empty() {
                    self.sent += read as u64;
                    self.observer.task_advanced(self.sent);
                    return Ok(read);
                }
            }
            let Some(file) = self.waiting.next() else { return Ok(0) };
            let content = file.content().map_err(|error| file.unreadable(error))?;
            self.open = Some(OpenFile { file, content: Box::new(content) });
        }
    }
}

impl Read for Contents<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.next_bytes(buffer).map_err(|failure| {
            self.failure = Some(failure);
            io::Error::other("the upload was given up")
        })
    }
}
