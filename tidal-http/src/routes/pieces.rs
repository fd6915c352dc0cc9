//! The body of an upload, which its route reads as it comes.

use std::io::{self, Read};

use hyper::body::{Buf, Bytes};
use tokio::sync::mpsc;

/// A client is held up when the route is this many pieces behind.
const PIECES_IN_FLIGHT: usize = 4;

pub(crate) enum Piece {
    Data(Bytes),
    /// A channel that closes without this had a body that was cut short or refused.
    End,
}

pub(crate) struct Pieces {
    /// There is none after the end.
    channel: Option<mpsc::Receiver<Piece>>,
    unread: Bytes,
}

impl Pieces {
    pub(crate) fn channel() -> (mpsc::Sender<Piece>, Self) {
        let (sender, receiver) = mpsc::channel(PIECES_IN_FLIGHT);
        (sender, Self { channel: Some(receiver), unread: Bytes::new() })
    }
}

impl Read for Pieces {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let Some(channel) = &mut self.channel else { return Ok(0) };
            match channel.blocking_recv() {
                Some(Piece::Data(bytes)) => self.unread = bytes,
                Some(Piece::End) => self.channel = None,
                None => return Err(io::Error::other("the body is cut short")),
            }
        }
        let length = buffer.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut buffer[..length]);
        Ok(length)
    }
}
