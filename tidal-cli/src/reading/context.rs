//! `--context`, and what the commands say of a context that has too little or too much.

use anyhow::{Result, anyhow};
use tidal::{Context, DEFAULT_KIND, Db, Error};

use crate::output::{note, shell_word};

#[derive(clap::Args)]
pub struct ContextFlag {
    /// A name that a derived signal's keys need, such as user=42. A value is a number, true, false, null, a JSON list or a text
    #[arg(long = "context", value_name = "NAME=VALUE")]
    pairs: Vec<String>,
}

impl ContextFlag {
    pub fn parse(&self) -> Result<Context> {
        Ok(tidal_io::parse_context(&self.pairs)?)
    }
}

/// The name that a read has failed for lack of, if that is why it failed.
pub(super) fn missing_name(error: &anyhow::Error) -> Option<&str> {
    let cause =
        error.downcast_ref().or_else(|| error.downcast_ref::<tidal_io::Error>()?.database());
    match cause {
        Some(Error::MissingContext { name, .. }) => Some(name),
        _ => None,
    }
}

/// The flag that gives a name, as a user would type it.
pub(super) fn flag_for(name: &str) -> String {
    format!("--context {}=VALUE", shell_word(name))
}

/// Has an error about a missing name say how to give it.
pub fn with_context_flag(error: anyhow::Error) -> anyhow::Error {
    match missing_name(&error) {
        Some(name) => anyhow!("{error}; give it with {}", flag_for(name)),
        None => error,
    }
}

/// A mistyped name is no error to `top`, which would list the keys of every context.
pub(super) fn note_unread(db: &Db, features: &[String], context: &Context) -> Result<()> {
    if context.fields().is_empty() {
        return Ok(());
    }
    let read = names_read(db, features)?;
    let others = match &read[..] {
        [] => String::new(),
        names => format!("; the names that count are {}", names.join(", ")),
    };
    for (name, _) in context.fields() {
        if !read.contains(name) && name != "time" {
            note(format!("note: {name:?} in the context makes no difference here{others}"));
        }
    }
    Ok(())
}

fn names_read(db: &Db, features: &[String]) -> Result<Vec<String>> {
    let mut names = db.features(features)?.join()?.context_fields();
    // A join of one kind takes that kind's entity from its row, but a read asks the context first.
    let signals = Vec::from_iter(features.iter().filter_map(|name| name.split('.').next()));
    for signal in db.schema()?.signals() {
        let kind = signal.entity_kind();
        if kind != DEFAULT_KIND && signals.contains(&signal.name()) {
            names.extend([kind.to_owned(), format!("{kind}_id")]);
        }
    }
    names.sort_unstable();
    names.dedup();
    Ok(names)
}
