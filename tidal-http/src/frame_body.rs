//! The body of an answer that is sent while its call runs.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use hyper::body::{Body, Bytes, Frame};
use tokio::sync::mpsc;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at};

use crate::wire::frames;

/// A client asks its observer whether to stop at each frame, and only a write shows the server that
/// a client has gone. So this is how long either may go unnoticed.
const TIME_BETWEEN_HEARTBEATS: Duration = Duration::from_millis(100);

/// Dropping it closes the channel, which stops the call.
pub(crate) struct FrameBody {
    frames: mpsc::Receiver<Vec<u8>>,
    heartbeats: Interval,
    on_end: Option<Box<dyn FnOnce() + Send>>,
}

impl FrameBody {
    pub(crate) fn new(frames: mpsc::Receiver<Vec<u8>>) -> Self {
        let first = Instant::now() + TIME_BETWEEN_HEARTBEATS;
        let mut heartbeats = interval_at(first, TIME_BETWEEN_HEARTBEATS);
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { frames, heartbeats, on_end: None }
    }

    /// Has `action` run once the last frame has been taken, or the connection has gone.
    pub(crate) fn on_end(&mut self, action: impl FnOnce() + Send + 'static) {
        self.on_end = Some(Box::new(action));
    }
}

impl Body for FrameBody {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let next = match self.frames.poll_recv(context) {
            Poll::Ready(next) => next,
            Poll::Pending => {
                ready!(self.heartbeats.poll_tick(context));
                Some(frames::encode(frames::HEARTBEAT, &[]))
            }
        };
        Poll::Ready(next.map(|bytes| Ok(Frame::data(bytes.into()))))
    }
}

impl Drop for FrameBody {
    fn drop(&mut self) {
        if let Some(action) = self.on_end.take() {
            action();
        }
    }
}
