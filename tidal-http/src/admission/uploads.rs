//! Passing the body of an upload to its route as it comes, within the limits on size and on time.

use std::time::Duration;

use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::Incoming;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use super::BODY_TIME;
use crate::failure::{Failure, Outcome};
use crate::routes::Piece;

/// Each this many bytes earn an upload another second, so a trickle cannot hold a slot for long.
const MIN_BYTES_PER_SECOND: u64 = 100 << 10;

/// It ends early, and well, if the route stops reading. The route's answer then says why.
pub(super) async fn pass_on(
    body: &mut Incoming,
    pieces: mpsc::Sender<Piece>,
    limit: u64,
) -> Outcome<()> {
    let started = Instant::now();
    let mut received = 0;
    loop {
        let earned = Duration::from_secs(received / MIN_BYTES_PER_SECOND);
        let deadline = Instant::now().min(started + earned) + BODY_TIME;
        let frame = tokio::select! {
            frame = timeout_at(deadline, body.frame()) => frame.map_err(|_| too_slow())?,
            () = pieces.closed() => return Ok(()),
        };
        let Some(frame) = frame else { break };
        let Ok(data) = frame.map_err(Failure::body_cut_short)?.into_data() else { continue };
        received += data.len() as u64;
        if received > limit {
            return Err(Failure::upload_too_large(limit));
        }
        pieces.send(Piece::Data(data)).await.ok();
    }
    pieces.send(Piece::End).await.ok();
    Ok(())
}

fn too_slow() -> Failure {
    let message = format!("the upload paused for {BODY_TIME:?}, or came at under 100 KiB a second");
    Failure::new(StatusCode::REQUEST_TIMEOUT, "slow_body", message)
}
