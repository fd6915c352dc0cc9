//! Errors as the package's exceptions, and notes as its warnings.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};
use std::{fmt, io};

use pyo3::import_exception;
use pyo3::prelude::*;
use tidal::Remedy;
use tidal_io::{Done, ErrorKind, Message, Place, Setting};

import_exception!(tidal._errors, ClosedError);
import_exception!(tidal._errors, FileError);
import_exception!(tidal._errors, ForkError);
import_exception!(tidal._errors, InputError);
import_exception!(tidal._errors, InputTypeError);
import_exception!(tidal._errors, InternalError);
import_exception!(tidal._errors, LockedError);
import_exception!(tidal._errors, MissingFileError);
import_exception!(tidal._errors, ReopenError);
import_exception!(tidal._errors, RepairError);
import_exception!(tidal._errors, RetryError);

pub(crate) fn invalid(cause: impl fmt::Display) -> PyErr {
    InputError::new_err(cause.to_string())
}

pub(crate) fn wrong_type(wanted: &str, value: &Bound<'_, PyAny>) -> PyErr {
    match value.get_type().name() {
        Ok(given) => InputTypeError::new_err(format!("it must be {wanted}, not {given}")),
        Err(error) => error,
    }
}

pub(crate) fn closed() -> PyErr {
    ClosedError::new_err(tidal::Error::Closed.to_string())
}

/// Puts the place of a bad value before its error. Any other exception is the caller's own.
pub(crate) fn at(py: Python<'_>, place: impl fmt::Display, error: PyErr) -> PyErr {
    if !error.is_instance_of::<InputError>(py) {
        return error;
    }
    PyErr::from_type(error.get_type(py), format!("{place}: {}", error.value(py)))
}

/// The exception for an error, with its place as attributes.
pub(crate) fn exception(py: Python<'_>, error: &tidal_io::Error) -> PyErr {
    let raised = of_class(error, spelled(&error.message()));
    let culprit = error.bad_rows().first().unwrap_or(error);
    let row = match culprit.place() {
        Some(Place::Line(row) | Place::Row(row) | Place::Element { line: row, .. }) => Some(row),
        _ => None,
    };
    let value = raised.value(py);
    let described = value
        .setattr("file", culprit.file().or(error.file()))
        .and_then(|()| value.setattr("column", culprit.column()))
        .and_then(|()| value.setattr("row", row));
    match described {
        Ok(()) => with_progress(py, raised, error.done()),
        Err(failure) => failure,
    }
}

fn of_class(error: &tidal_io::Error, message: String) -> PyErr {
    let is_missing = |cause: &io::Error| cause.kind() == io::ErrorKind::NotFound;
    match (error.remedy(), error.database()) {
        (_, Some(tidal::Error::Closed)) => ClosedError::new_err(message),
        (_, Some(tidal::Error::Locked { .. })) => LockedError::new_err(message),
        (Remedy::Retry, _) => RetryError::new_err(message),
        (Remedy::Reopen, _) => ReopenError::new_err(message),
        (Remedy::Repair, _) => RepairError::new_err(message),
        _ if error.downcast_ref().is_some_and(is_missing) => MissingFileError::new_err(message),
        _ if error.kind() == ErrorKind::Io => FileError::new_err(message),
        _ => InputError::new_err(message),
    }
}

/// Adds a note that says how much a failed import or put had written.
pub(crate) fn with_progress(py: Python<'_>, raised: PyErr, done: Done) -> PyErr {
    match done {
        Done::Nothing => raised,
        Done::Part { .. } => {
            let note = "some rows were written; the same call, without again=True, adds the rest";
            with_note(py, raised, note)
        }
        Done::All => with_note(py, raised, "every row was written, but may not be durable"),
    }
}

pub(crate) fn with_note(py: Python<'_>, raised: PyErr, note: &str) -> PyErr {
    raised.add_note(py, note).err().unwrap_or(raised)
}

/// Runs `work`, and makes a panic in it an exception of the package's own.
pub(crate) fn catching<T>(work: impl FnOnce() -> T) -> PyResult<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        InternalError::new_err(format!("Tidal has a bug: {}", panic_message(&*payload)))
    })
}

fn panic_message(payload: &(dyn Any + Send)) -> &str {
    match payload.downcast_ref::<String>() {
        Some(message) => message,
        None => payload.downcast_ref::<&str>().unwrap_or(&"it panicked"),
    }
}

/// Raises a `TidalWarning` at the line of the package's caller.
pub(crate) fn warn(py: Python<'_>, note: &str) -> PyResult<()> {
    py.import("tidal._notes")?.call_method1("warn", (note,))?;
    Ok(())
}

/// A message with its options as keywords, and no control character that a terminal would obey.
pub(crate) fn spelled(message: &Message) -> String {
    let mut text = String::new();
    for letter in message.spelled(keyword).chars() {
        if letter.is_control() && letter != '\n' {
            text.extend(letter.escape_debug());
        } else {
            text.push(letter);
        }
    }
    text
}

/// An option as it is written in a call, with any value that is suggested for it.
fn keyword(setting: &Setting) -> String {
    // A JSON string is a Python string too.
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let name = match setting {
        Setting::TimeZone => "tz",
        Setting::Filter(_) => "where",
        other => other.name(),
    };
    let value = match setting {
        Setting::SkipBad
        | Setting::Again
        | Setting::NoId
        | Setting::OnlyNew
        | Setting::Replace
        | Setting::Yes => "True".to_owned(),
        Setting::Type(column, column_type) => format!("{{{}: \"{column_type}\"}}", quoted(column)),
        Setting::SomeType(column) => format!("{{{}: ...}}", quoted(column)),
        Setting::RenameSignal(word) => format!("{{{}: \"NAME\"}}", quoted(word)),
        other => other.value().map_or_else(|| "...".to_owned(), |value| quoted(&value)),
    };
    format!("{name}={value}")
}
