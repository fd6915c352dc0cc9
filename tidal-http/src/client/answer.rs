//! Reading the answer to a call.
//!
//! To stop a long call, the client asks the server to and goes on reading. So the call ends as it would
//! on a folder: with an error that says how much was written, or with its result if it was too late.

use std::fmt::Display;
use std::io::{self, BufReader, Read, Seek, Write};

use arrow_ipc::reader::StreamReader;
use serde::de::DeserializeOwned;
use tidal::Remedy;
use tidal_io::{Error, ErrorKind, Observer, Result, Table, Task};

use super::errors::{self, Effect, Refusal};
use super::link::{Link, reading};
use crate::options::MIB;
use crate::wire::Returned;
use crate::wire::arguments::Stop;
use crate::wire::frames::{self, Notice};

/// A larger table goes to a temporary file.
const MAX_TABLE_IN_MEMORY: usize = 8 * MIB;

pub(super) struct Answer<'a> {
    link: &'a Link,
    effect: Effect,
    has_frames: bool,
    body: ureq::BodyReader<'static>,
}

impl<'a> Answer<'a> {
    pub(super) fn new(link: &'a Link, effect: Effect, body: ureq::Body) -> Self {
        let has_frames = body.mime_type() == Some(frames::CONTENT_TYPE);
        Self { link, effect, has_frames, body: body.into_reader() }
    }

    pub(super) fn into_result<T: DeserializeOwned>(self, observer: &dyn Observer) -> Result<T> {
        self.finish(observer, &mut io::sink())
    }

    /// All of the table is fetched now, so that a caller who is slow to read it holds nothing of the
    /// server's.
    pub(super) fn into_table(self, observer: &dyn Observer) -> Result<Table> {
        let mut spool = tempfile::spooled_tempfile(MAX_TABLE_IN_MEMORY);
        self.finish::<()>(observer, &mut spool)?;
        spool.rewind().map_err(spool_failed)?;
        let batches = StreamReader::try_new(BufReader::new(spool), None).map_err(spool_failed)?;
        Ok(Table::new(batches.schema(), batches.map(|batch| batch.map_err(spool_failed))))
    }

    pub(super) fn into_matrix(mut self, out: &mut [f64]) -> Result<()> {
        let wanted = size_of_val(out);
        let mut bytes = Vec::with_capacity(wanted + 1);
        // Asking for a byte more reaches the end, which is what frees the connection for the next call.
        let read = self.body.by_ref().take(wanted as u64 + 1).read_to_end(&mut bytes);
        if read.map_err(|error| self.lost(error))? != wanted {
            return Err(self.lost("its matrix has the wrong size"));
        }
        for (value, &bytes) in out.iter_mut().zip(bytes.as_chunks().0) {
            *value = f64::from_le_bytes(bytes);
        }
        Ok(())
    }

    fn finish<T: DeserializeOwned>(
        mut self,
        observer: &dyn Observer,
        arrow: &mut dyn Write,
    ) -> Result<T> {
        let mut json = Vec::new();
        if self.has_frames {
            self.follow(observer, arrow, &mut json)?;
        } else {
            self.body.read_to_end(&mut json).map_err(|error| self.lost(error))?;
        }
        let Returned { result, notes } = self.parse(&json)?;
        for note in &notes {
            observer.note(note);
        }
        Ok(result)
    }

    /// Reads frames up to the last, and leaves its result in `payload`.
    fn follow(
        &mut self,
        observer: &dyn Observer,
        arrow: &mut dyn Write,
        payload: &mut Vec<u8>,
    ) -> Result<()> {
        let mut listener = Listener { observer, stoppable: None, is_in_task: false };
        let last = loop {
            match frames::read(&mut self.body, payload).map_err(|error| self.lost(error))? {
                last @ (frames::RESULT | frames::ERROR) => break last,
                frames::NOTICE => listener.hear(payload),
                frames::ARROW => arrow.write_all(payload).map_err(spool_failed)?,
                // It is a heartbeat, or a kind that a later release has added.
                _ => {}
            }
            if let Some(call) = listener.stoppable.take_if(|_| observer.should_stop()) {
                let asked = self.link.call::<bool>(reading("stop"), &Stop { call }, &());
                // Dropping the connection stops the call too, but its outcome is then unknown.
                asked.map_err(|error| self.lost(format_args!("it was left to stop: {error}")))?;
            }
        };
        // The call is over, so a failure here costs only the connection.
        io::copy(&mut self.body, &mut io::sink()).ok();
        if last == frames::ERROR {
            return Err(self.parse::<Refusal>(payload)?.into_error(self.link.url()));
        }
        Ok(())
    }

    fn parse<T: DeserializeOwned>(&self, json: &[u8]) -> Result<T> {
        serde_json::from_slice(json)
            .map_err(|error| self.lost(format_args!("this client cannot read it: {error}")))
    }

    fn lost(&self, cause: impl Display) -> Error {
        errors::lost(self.link.url(), self.effect, cause)
    }
}

/// Passes notices to an observer. Dropping it ends a task that a lost connection has left open.
struct Listener<'a> {
    observer: &'a dyn Observer,
    /// The call's name, until it has been asked to stop.
    stoppable: Option<String>,
    is_in_task: bool,
}

impl Listener<'_> {
    fn hear(&mut self, json: &[u8]) {
        let observer = self.observer;
        match serde_json::from_slice(json) {
            Ok(Notice::Started { call }) => self.stoppable = Some(call),
            Ok(Notice::TaskStarted { step, file, unit, total }) => {
                self.is_in_task = true;
                observer.task_started(&Task::new(step, file.as_deref(), unit, total));
            }
            Ok(Notice::TaskAdvanced(done)) if self.is_in_task => observer.task_advanced(done),
            Ok(Notice::TaskAdvanced(_)) => {}
            Ok(Notice::TaskEnded) => self.end_task(),
            Ok(Notice::Described(description)) => observer.described(&description),
            Ok(Notice::Note(note)) => observer.note(&note),
            Ok(Notice::Filled { signal, events }) => observer.filled(&signal, events),
            Ok(Notice::WritingStarted) => observer.writing_started(),
            // It may be a warning, so it is shown as it came.
            Err(_) => {
                let text = String::from_utf8_lossy(json);
                observer
                    .note(&format!("the server is newer than this client, and says {text}").into());
            }
        }
    }

    fn end_task(&mut self) {
        if self.is_in_task {
            self.is_in_task = false;
            self.observer.task_ended();
        }
    }
}

impl Drop for Listener<'_> {
    fn drop(&mut self) {
        self.end_task();
    }
}

fn spool_failed(cause: impl Display) -> Error {
    let folder = std::env::temp_dir();
    let message = format!("cannot keep rows in a temporary file in {}: {cause}", folder.display());
    Error::other(ErrorKind::Io, Remedy::FixInput, message)
}
