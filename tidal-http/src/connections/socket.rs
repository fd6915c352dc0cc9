//! The stream that hyper reads and writes, with two things that hyper has no hook for.
//!
//! - It tells the connection's [`Activity`] when an answer has been sent. Hyper flushes the stream
//!   only once its own buffer is empty.
//! - It withholds the empty refusal that hyper makes by itself for a head that it cannot parse, so
//!   that one with a JSON body can go in its place. That refusal is the only thing that hyper writes
//!   while no request is in hand.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::StatusCode;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_io_timeout::TimeoutWriter;

use super::activity::Activity;

pub(super) struct Socket<'a> {
    stream: Pin<Box<TimeoutWriter<&'a mut TcpStream>>>,
    activity: &'a Activity,
    withheld: Option<StatusCode>,
}

impl<'a> Socket<'a> {
    /// A write fails if the client takes no more of it for `write_timeout`.
    pub(super) fn new(
        stream: &'a mut TcpStream,
        activity: &'a Activity,
        write_timeout: Duration,
    ) -> Self {
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(write_timeout));
        Self { stream: Box::pin(stream), activity, withheld: None }
    }

    /// The status of the refusal that hyper tried to send, if it did.
    pub(super) fn withheld(&self) -> Option<StatusCode> {
        self.withheld
    }

    /// Takes `bytes` if they are hyper's own refusal, which it writes in one piece.
    fn withhold(&mut self, bytes: &[u8]) -> bool {
        let Some(status) = client_error_status(bytes) else { return false };
        if self.activity.idle_since().is_none() {
            return false;
        }
        self.withheld = Some(status);
        true
    }
}

/// The status, if `bytes` start like `HTTP/1.1 4xx`.
fn client_error_status(bytes: &[u8]) -> Option<StatusCode> {
    let digits = bytes.strip_prefix(b"HTTP/1.")?.get(2..5)?;
    StatusCode::from_bytes(digits).ok().filter(StatusCode::is_client_error)
}

impl AsyncRead for Socket<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream.as_mut().poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket<'_> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.withhold(bytes) {
            return Poll::Ready(Ok(bytes.len()));
        }
        self.stream.as_mut().poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if let [only] = slices
            && self.withhold(only)
        {
            return Poll::Ready(Ok(only.len()));
        }
        self.stream.as_mut().poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.stream.as_mut().poll_flush(context))?;
        self.activity.flushed();
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // The refusal that replaces hyper's has yet to be written.
        if self.withheld.is_some() {
            return Poll::Ready(Ok(()));
        }
        self.stream.as_mut().poll_shutdown(context)
    }
}
