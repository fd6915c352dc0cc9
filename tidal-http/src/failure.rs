//! Errors, each with a status and a code.

use std::time::Duration;

use hyper::StatusCode;
use tidal::{Error, Remedy};

pub(super) type Outcome<T> = Result<T, Failure>;

#[derive(Debug)]
pub(super) struct Failure {
    pub(super) status: StatusCode,
    /// For programs. It does not change between releases, as the message may.
    pub(super) code: &'static str,
    pub(super) message: String,
}

impl Failure {
    pub(super) fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into() }
    }

    pub(super) fn status(&self) -> StatusCode {
        self.status
    }

    pub(super) fn to_json(&self) -> String {
        serde_json::json!({ "error": self.message, "code": self.code }).to_string()
    }

    pub(super) fn invalid(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid", message)
    }

    pub(super) fn busy(message: impl Into<String>) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, "busy", message)
    }

    pub(super) fn unavailable(message: impl Into<String>) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", message)
    }

    pub(super) fn internal(cause: impl ToString) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", cause.to_string())
    }

    pub(super) fn timed_out(limit: Duration) -> Self {
        let message = format!("the query was stopped at the server's time limit of {limit:?}");
        Self::new(StatusCode::GATEWAY_TIMEOUT, "timed_out", message)
    }

    pub(super) fn result_too_large(limit: usize) -> Self {
        let message = format!(
            "the result is larger than the server's limit of {} MiB; ask for less",
            limit >> 20
        );
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, "result_too_large", message)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match (&error, error.remedy()) {
            (Error::TimedOut { limit, .. }, _) => Self::timed_out(*limit),
            (Error::Expired { .. }, _) => {
                Self::new(StatusCode::UNPROCESSABLE_ENTITY, "expired", message)
            }
            // Unlike the errors that follow it, this one may come with a write that counts.
            (Error::Io { .. }, _) => Self::new(StatusCode::INTERNAL_SERVER_ERROR, "io", message),
            (_, Remedy::FixInput) => Self::invalid(message),
            (_, Remedy::Retry) => Self::busy(message),
            (_, Remedy::Repair) => Self::new(StatusCode::INTERNAL_SERVER_ERROR, "damaged", message),
            _ => Self::unavailable(message),
        }
    }
}

impl From<tidal_io::Error> for Failure {
    fn from(error: tidal_io::Error) -> Self {
        match error.database() {
            Some(own) if own.remedy() != Remedy::FixInput => own.clone().into(),
            _ => Self::invalid(error.to_string()),
        }
    }
}

/// What the readers of times, fields and schemas refuse.
impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        match error.downcast_ref::<Error>() {
            Some(own) if own.remedy() != Remedy::FixInput => own.clone().into(),
            _ => Self::invalid(format!("{error:#}")),
        }
    }
}
