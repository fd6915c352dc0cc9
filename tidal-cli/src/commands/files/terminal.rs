//! Showing what `tidal-io` reports: its progress as a bar, and its notes and errors with flags.

use std::cell::{Cell, RefCell};
use std::io;

use anyhow::anyhow;
use tidal_io::{Description, ErrorKind, Message, Observer, Task, TaskUnit};

use super::flags::flag_for;
use crate::interrupt::{self, Interrupted};
use crate::output::{Progress, note};

#[derive(Default)]
pub struct Terminal {
    bar: RefCell<Option<Progress>>,
    is_writing: Cell<bool>,
}

impl Observer for Terminal {
    fn task_started(&self, task: &Task<'_>) {
        let title = task.to_string();
        let bar = match (task.unit, task.total) {
            (TaskUnit::Rows, Some(rows)) => Progress::rows(&title, rows),
            (_, size) => Progress::bytes(&title, size),
        };
        self.bar.replace(Some(bar));
    }

    fn task_advanced(&self, done: u64) {
        if let Some(bar) = &*self.bar.borrow() {
            bar.set(done);
        }
    }

    fn task_ended(&self) {
        self.bar.replace(None);
    }

    fn described(&self, description: &Description) {
        note(description.to_string());
    }

    fn note(&self, message: &Message) {
        print_note(message);
    }

    fn writing_started(&self) {
        self.is_writing.set(true);
        interrupt::defer();
    }

    /// Before the writing starts, Ctrl-C ends the process by itself.
    fn should_stop(&self) -> bool {
        self.is_writing.get() && interrupt::check().is_err()
    }
}

fn print_note(message: &Message) {
    note(format!("note: {}", message.spelled(flag_for)));
}

pub fn print_notes(messages: &[Message]) {
    for message in messages {
        print_note(message);
    }
}

/// An error as the command prints it. Ctrl-C and a closed pipe keep their types, which set the status.
pub fn with_flags(error: tidal_io::Error) -> anyhow::Error {
    if error.kind() == ErrorKind::Stopped {
        return Interrupted.into();
    }
    match error.downcast_ref::<io::Error>() {
        Some(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {
            io::Error::from(cause.kind()).into()
        }
        _ => anyhow!(error.message().spelled(flag_for)),
    }
}
