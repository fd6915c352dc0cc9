//! `--context`, and what the commands say of a context that has too little.

use anyhow::{Result, anyhow};
use tidal::{Context, Error};

use crate::output::shell_word;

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
