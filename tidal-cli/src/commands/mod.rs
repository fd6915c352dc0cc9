//! One file for each command, and the flags that several share.

pub mod backup;
pub mod completions;
mod derived;
pub mod erase;
pub mod export;
mod files;
pub mod get;
pub mod history;
pub mod import;
pub mod init;
pub mod join;
pub mod node;
pub mod put;
pub mod repair;
pub mod schema;
pub mod serve;
pub mod sql;
pub mod stats;
pub mod top;
pub mod verify;

use anyhow::{Result, anyhow};
use tidal::{Db, DbBuilder, Error};

pub use self::files::print_notes;
use crate::output::pointed_at;

#[derive(clap::Args)]
struct QueryMemory {
    /// The memory for grouping and sorting, past which temporary files are used
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    #[arg(default_value_t = (DbBuilder::DEFAULT_QUERY_MEMORY >> 20) as u32)]
    query_memory: u32,
}

impl QueryMemory {
    fn builder(&self) -> DbBuilder {
        Db::builder().query_memory(mebibytes(self.query_memory))
    }
}

#[derive(clap::Args)]
struct MemoryBudget {
    /// The memory for series, past which the least used are read from disk [default: no limit]
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    memory_budget: Option<u32>,
}

impl MemoryBudget {
    fn limit(&self, builder: DbBuilder) -> DbBuilder {
        match self.memory_budget {
            Some(budget) => builder.memory_budget(mebibytes(budget)),
            None => builder,
        }
    }
}

/// That many, in bytes.
fn mebibytes(count: u32) -> usize {
    (count as usize).saturating_mul(1 << 20)
}

/// An item of a list that may have a space after each comma.
fn trimmed(item: &str) -> Result<String> {
    Ok(item.trim().to_owned())
}

/// Shows, under an error in some SQL, the place that it is about.
fn with_place(error: anyhow::Error, sql: &str) -> anyhow::Error {
    match error.downcast_ref() {
        Some(Error::InvalidQuery { place: Some((line, column)), .. }) => {
            anyhow!("{error}\n{}", pointed_at(sql, *line, *column))
        }
        _ => error,
    }
}

/// Raises the soft limit on open files as far as it goes. Each file of an import stays open, so that
/// it is the same one when it is read again, and a server has one for each connection.
fn allow_open_files() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        /// macOS may report no hard limit, and yet refuse a soft one above this.
        const OPEN_MAX: u64 = 10_240;

        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let raise_to = |current| setrlimit(Resource::Nofile, Rlimit { current, maximum });
        if raise_to(maximum).is_err() && current.is_some_and(|current| current < OPEN_MAX) {
            // If this fails too, so will opening one file too many, and that will say why.
            raise_to(Some(OPEN_MAX)).ok();
        }
    }
}
