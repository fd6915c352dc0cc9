//! The answer to a long call, which is sent while the call runs.
//!
//! | Field | Type | Meaning |
//! |---|---|---|
//! | kind | 1 byte | One of the constants here. A client passes over any other. |
//! | length | `u32`, little-endian | Of the payload |
//! | payload | bytes | |
//!
//! The last frame is a [`RESULT`] or an [`ERROR`], so an answer that is cut short is always noticed.

use std::io::{self, Read};

use serde::{Deserialize, Serialize};
use tidal_io::{Description, Message, Step, TaskUnit};

pub(crate) const CONTENT_TYPE: &str = "application/vnd.tidal.frames";

/// It is empty, and shows each side that the other is still there.
pub(crate) const HEARTBEAT: u8 = b'.';
/// A [`Notice`] as JSON.
pub(crate) const NOTICE: u8 = b'N';
/// The next bytes of an Arrow IPC stream.
pub(crate) const ARROW: u8 = b'A';
/// What a quick call would have for its body.
pub(crate) const RESULT: u8 = b'R';
/// What a refusal would have for its body.
pub(crate) const ERROR: u8 = b'E';

/// What the server's observer has heard.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Notice {
    /// It comes first, with the name by which the call can be stopped.
    Started {
        call: String,
    },
    TaskStarted {
        step: Step,
        file: Option<String>,
        unit: TaskUnit,
        total: Option<u64>,
    },
    TaskAdvanced(u64),
    TaskEnded,
    Described(Description),
    Note(Message),
    Filled {
        signal: String,
        events: u64,
    },
    WritingStarted,
}

pub(crate) fn encode(kind: u8, payload: &[u8]) -> Vec<u8> {
    debug_assert!(u32::try_from(payload.len()).is_ok());
    [&[kind], &(payload.len() as u32).to_le_bytes()[..], payload].concat()
}

/// Reads the next frame's payload in place of the last, and returns its kind.
pub(crate) fn read(stream: &mut impl Read, payload: &mut Vec<u8>) -> io::Result<u8> {
    let mut head = [0; 5];
    stream.read_exact(&mut head)?;
    let [kind, length @ ..] = head;
    let length = u64::from(u32::from_le_bytes(length));
    payload.clear();
    // The buffer grows only as bytes come, whatever the length says.
    if (stream.take(length).read_to_end(payload)? as u64) < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(kind)
}
