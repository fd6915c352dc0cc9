//! Trying a call again while servers fail over. The call must be safe to repeat.

use std::fmt::Display;
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

/// The time limit of a first try. A call that goes to a server just as it dies is never answered.
pub(crate) const TRY_FOR: Duration = Duration::from_secs(2);
pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// Why one try failed.
pub(super) enum Failure {
    /// Another try may succeed.
    Transient(String),
    Permanent(Error),
}

pub(super) fn transient(cause: impl Display) -> Failure {
    Failure::Transient(cause.to_string())
}

/// Tries a call until it works, fails for good, or `timeout` has run out. It tries at least once.
pub(super) async fn retry<T, F: Future<Output = Result<T, Failure>>>(
    action: impl Display,
    timeout: Duration,
    call: impl Fn() -> F,
) -> Result<T> {
    let started = Instant::now();
    let mut try_for = TRY_FOR;
    loop {
        let reason = match tokio::time::timeout(try_for, call()).await {
            Ok(Ok(outcome)) => return Ok(outcome),
            Ok(Err(Failure::Permanent(error))) => return Err(error),
            Ok(Err(Failure::Transient(reason))) => reason,
            Err(_) => {
                // The server may be slow, and not gone, so the next try waits longer.
                try_for = (try_for + TRY_FOR / 2).min(TRY_FOR * 4);
                "JetStream does not answer; it may have no quorum, or deny this user".to_owned()
            }
        };
        if started.elapsed() >= timeout {
            return Err(Error::unavailable(action.to_string(), reason));
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}
