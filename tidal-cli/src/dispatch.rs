//! The commands by name, and how each one ends.

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser};

use crate::commands::{
    backup, completions, erase, export, get, history, import, init, join, node, put, repair,
    schema, serve, sql, stats, top, verify,
};
use crate::{interrupt, output, remote};

/// An embedded database for ranking signals
#[derive(Parser)]
#[command(name = "tidal", version, after_help = EXAMPLE)]
pub(crate) enum Command {
    /// Add the events of CSV, JSON, Parquet or Arrow files, and create the database if need be
    Import(import::Args),
    /// Show features of some entities
    Get(get::Args),
    /// Show the entities that lead on a feature
    Top(top::Args),
    /// Show one series by hour or by day
    History(history::Args),
    /// Add features to each row of a file, as they stood just before its time
    Join(join::Args),
    /// Run an SQL query, or create, list or drop a materialized view
    Sql(sql::Args),
    /// Insert or replace entities' records from a file, and create the database if need be
    Put(put::Args),
    /// Remove entities, with all their events and their records
    Erase(erase::Args),
    /// Print the schema as TOML, change it, or rebuild a derived signal
    Schema(schema::Args),
    /// Write the raw events to a JSON Lines, Parquet or CSV file
    Export(export::Args),
    /// Copy the whole database to a new folder
    Backup(backup::Args),
    /// Check every checksum, and that the tiers agree with one another
    Verify(verify::Args),
    /// Say what mending a damaged database would lose, and with --yes mend it
    Repair(repair::Args),
    /// Show what the database holds
    Stats(stats::Args),
    /// Answer reads and writes over HTTP
    Serve(serve::Args),
    /// Create a cluster's replicated streams on NATS JetStream
    Init(init::Args),
    /// Follow partitions of a cluster, and answer their reads
    Node(node::Args),
    /// Print a script with which a shell completes commands and flags
    Completions(completions::Args),
}

const EXAMPLE: &str = "\
Examples:
  tidal import shop.tidal events.csv
  tidal top shop.tidal view.decay.1h --at latest
  tidal sql shop.tidal 'SELECT signal, count(*) FROM events GROUP BY signal'";

/// The commands that take a cluster's URL in place of a folder.
const OVER_A_URL: [&str; 7] = ["import", "put", "erase", "get", "top", "schema", "stats"];

/// Refuses a URL where a command would take it for a folder's name.
fn check_offered(matches: &ArgMatches) -> Result<()> {
    let Some((name, args)) = matches.subcommand() else { return Ok(()) };
    let is_url = |id| match args.try_get_one::<PathBuf>(id) {
        Ok(Some(path)) => remote::url(path).is_some(),
        // This command has no such argument.
        Ok(None) | Err(_) => false,
    };
    ensure!(
        !is_url("db") || OVER_A_URL.contains(&name),
        "`tidal {name}` is not offered over a URL; only {} are. A stopped node of every partition has a folder that it can read",
        OVER_A_URL.join(", ")
    );
    ensure!(
        !is_url("dir") && !is_url("dest"),
        "`tidal {name}` writes to a folder, and not to a URL"
    );
    Ok(())
}

fn run(matches: &ArgMatches) -> Result<()> {
    check_offered(matches)?;
    match Command::from_arg_matches(matches)? {
        Command::Import(args) => import::run(&args),
        Command::Get(args) => get::run(&args),
        Command::Top(args) => top::run(&args),
        Command::History(args) => history::run(&args),
        Command::Join(args) => join::run(&args),
        Command::Sql(args) => sql::run(&args),
        Command::Put(args) => put::run(&args),
        Command::Erase(args) => erase::run(&args),
        Command::Schema(args) => schema::run(&args),
        Command::Export(args) => export::run(&args),
        Command::Backup(args) => backup::run(&args),
        Command::Verify(args) => verify::run(&args),
        Command::Repair(args) => repair::run(&args),
        Command::Stats(args) => stats::run(&args),
        Command::Serve(args) => serve::run(&args),
        Command::Init(args) => init::run(&args),
        Command::Node(args) => node::run(&args),
        Command::Completions(args) => completions::run(&args, Command::command()),
    }
}

/// Runs the command that the arguments name.
pub fn main() -> ExitCode {
    let outcome = run(&Command::command().get_matches());
    let is_closed_pipe = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    match outcome {
        Err(error) if error.is::<interrupt::Interrupted>() => {
            output::note(format!("interrupted: {error}"));
            ExitCode::from(interrupt::STATUS)
        }
        Err(error) if !error.downcast_ref().is_some_and(is_closed_pipe) => {
            output::note(format!("error: {error:#}"));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
