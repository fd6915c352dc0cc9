//! Why a request is refused: a status, a code for programs and a message for people.

use std::fmt::Display;
use std::time::Duration;

use hyper::StatusCode;
use tidal::{Error, Remedy};
use tidal_io::ErrorKind;

use crate::options::MIB;

pub(crate) type Outcome<T> = Result<T, Failure>;

#[derive(Debug)]
pub(crate) struct Failure {
    status: StatusCode,
    /// It does not change between releases, as the message may.
    code: &'static str,
    message: String,
    /// The error of a call under `/v1/calls`, from which the client makes the same one.
    detail: Option<serde_json::Value>,
}

impl Failure {
    pub(crate) fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), detail: None }
    }

    /// The error of a call, with all that it says of its place and its remedy.
    pub(crate) fn of_call(error: tidal_io::Error) -> Self {
        let detail = serde_json::to_value(&error).ok();
        let failure = match error.kind() {
            ErrorKind::Stopped => Self::new(StatusCode::CONFLICT, "stopped", error.to_string()),
            ErrorKind::Io => Self::io(error.to_string()),
            _ => error.into(),
        };
        Self { detail, ..failure }
    }

    pub(crate) fn io(message: impl Into<String>) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "io", message)
    }

    pub(crate) fn body_cut_short(cause: impl Display) -> Self {
        Self::invalid(format!("the body is cut short: {cause}"))
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid", message)
    }

    pub(crate) fn forbidden(message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, "forbidden", message)
    }

    pub(crate) fn busy(message: impl Into<String>) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, "busy", message)
    }

    pub(crate) fn unavailable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", message)
    }

    pub(crate) fn internal(cause: impl Display) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", cause.to_string())
    }

    pub(crate) fn timed_out(limit: Duration) -> Self {
        let message = format!("the query was stopped at the server's time limit of {limit:?}");
        Self::new(StatusCode::GATEWAY_TIMEOUT, "timed_out", message)
    }

    pub(crate) fn body_too_large(limit: usize) -> Self {
        let limit = spelled_size(limit as u64);
        let message = format!("the body is larger than this route's limit of {limit}; split it");
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", message)
    }

    pub(crate) fn upload_too_large(limit: u64) -> Self {
        let limit = spelled_size(limit);
        let message = format!("the upload is larger than the server's limit of {limit}; split it");
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", message)
    }

    pub(crate) fn result_too_large(limit: usize) -> Self {
        let limit = spelled_size(limit as u64);
        let message =
            format!("the result is larger than the server's limit of {limit}; ask for less");
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "result_too_large", message)
    }

    /// Starts the message with the part of the request that it is about.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    pub(crate) fn status(&self) -> StatusCode {
        self.status
    }

    pub(crate) fn to_json(&self) -> String {
        let mut json = serde_json::json!({ "error": self.message, "code": self.code });
        if let Some(detail) = &self.detail {
            json["detail"] = detail.clone();
        }
        json.to_string()
    }
}

fn spelled_size(bytes: u64) -> String {
    if bytes.is_multiple_of(MIB as u64) {
        format!("{} MiB", bytes / MIB as u64)
    } else {
        format!("{bytes} bytes")
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::TimedOut { limit, .. } => Self::timed_out(limit),
            Error::Expired { .. } => {
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, "expired", message)
            }
            // Unlike the errors that follow it, this one may come with a write that counts.
            Error::Io { .. } => Self::io(message),
            _ => match error.remedy() {
                Remedy::FixInput => Self::invalid(message),
                Remedy::Retry => Self::busy(message),
                Remedy::Repair => Self::new(StatusCode::INTERNAL_SERVER_ERROR, "damaged", message),
                _ => Self::unavailable(message),
            },
        }
    }
}

/// What the readers of times, fields and schemas refuse is the client's mistake.
impl From<tidal_io::Error> for Failure {
    fn from(error: tidal_io::Error) -> Self {
        match error.database() {
            Some(cause @ Error::Expired { .. }) => cause.clone().into(),
            Some(cause) if cause.remedy() != Remedy::FixInput => cause.clone().into(),
            _ => Self::invalid(error.to_string()),
        }
    }
}
