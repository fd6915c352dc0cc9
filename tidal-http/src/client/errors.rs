//! What went wrong with an exchange, as the error of a call.

use std::fmt::Display;
use std::io;

use serde::Deserialize;
use tidal::Remedy;
use tidal_io::{Error, ErrorKind};
use ureq::Timeout;

/// What a call does to the database, which says whether it is safe to repeat with no answer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    Reads,
    MayWrite,
}

/// The body of a refusal.
#[derive(Deserialize)]
pub(super) struct Refusal {
    error: String,
    pub(super) code: String,
    /// It stays JSON until it is needed, since a later release may have an option that this lacks.
    detail: Option<serde_json::Value>,
}

impl Refusal {
    pub(super) fn into_error(self, url: &str) -> Error {
        if let Some(Ok(error)) = self.detail.map(serde_json::from_value) {
            return error;
        }
        let (kind, remedy) = match self.code.as_str() {
            "busy" | "unavailable" | "slow_head" | "slow_body" => {
                (ErrorKind::Database, Remedy::Retry)
            }
            "io" | "internal" => (ErrorKind::Database, Remedy::Reopen),
            "damaged" => (ErrorKind::Database, Remedy::Repair),
            "stopped" => (ErrorKind::Stopped, Remedy::Retry),
            _ => (ErrorKind::Invalid, Remedy::FixInput),
        };
        let message = match self.code.as_str() {
            "unauthorized" => {
                format!("the server at {url} needs a token, and it is missing or wrong")
            }
            "not_found" => format!(
                "the server at {url} lacks the routes of this client; upgrade its Tidal to {} or \
                 later, or check the URL's path",
                env!("CARGO_PKG_VERSION")
            ),
            _ => self.error,
        };
        Error::other(kind, remedy, message)
    }
}

pub(super) fn invalid(cause: impl Into<String>) -> Error {
    Error::other(ErrorKind::Invalid, Remedy::FixInput, cause.into())
}

pub(super) fn stopped() -> Error {
    tidal::Error::Stopped.into()
}

pub(super) fn not_tidal(url: &str, sign: impl Display) -> Error {
    invalid(format!("{url} is not a Tidal server: {sign}"))
}

/// For a request that got no answer, and may not even have been sent.
pub(super) fn unanswered(url: &str, effect: Effect, error: ureq::Error) -> Error {
    use io::ErrorKind::{AddrNotAvailable, ConnectionRefused};
    let cause = match &error {
        ureq::Error::Io(cause) => cause.to_string(),
        other => other.to_string(),
    };
    let was_not_sent = match &error {
        ureq::Error::Io(cause) => matches!(cause.kind(), ConnectionRefused | AddrNotAvailable),
        ureq::Error::Timeout(phase) => matches!(phase, Timeout::Resolve | Timeout::Connect),
        ureq::Error::HostNotFound
        | ureq::Error::ConnectionFailed
        | ureq::Error::ConnectProxyFailed(_) => true,
        _ => false,
    };
    if was_not_sent { unreachable(url, cause) } else { lost(url, effect, cause) }
}

pub(super) fn unreachable(url: &str, cause: impl Display) -> Error {
    let message =
        format!("cannot reach a server at {url}: {cause}; is `tidal serve` running there?");
    Error::other(ErrorKind::Io, Remedy::Retry, message)
}

/// For a request that may have been acted on, and whose answer did not come or cannot be read.
pub(super) fn lost(url: &str, effect: Effect, cause: impl Display) -> Error {
    let message = format!("no answer could be had from the server at {url}: {cause}");
    match effect {
        Effect::Reads => Error::other(ErrorKind::Io, Remedy::Retry, message),
        Effect::MayWrite => {
            let message = format!("{message}; the call may or may not have taken effect");
            Error::other(ErrorKind::Io, Remedy::Reopen, message)
        }
    }
}
