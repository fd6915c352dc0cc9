//! `tidal sql`

use std::path::{Path, PathBuf};

use anyhow::Result;
use tidal::Column;

use super::QueryMemory;
use crate::folder::{self, Access};
use crate::input::Source;
use crate::output::{Cell, Output, counted, note};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// One statement over events, records, hourly, daily or a view. - is standard input
    #[arg(allow_hyphen_values = true)]
    query: String,
    /// Read the table's own rows, and neither a view nor a rollup
    #[arg(long)]
    scan: bool,
    /// Answer from this view, even if it has outlived events
    #[arg(long, value_name = "NAME", conflicts_with = "scan")]
    view: Option<String>,
    #[command(flatten)]
    memory: QueryMemory,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal sql shop.tidal \"SELECT brand, sum(price) FROM events WHERE signal = 'purchase' GROUP BY brand\"
  tidal sql shop.tidal \"CREATE MATERIALIZED VIEW days AS SELECT period(time, 'day'), count(*) FROM events GROUP BY 1\"
  tidal sql shop.tidal 'SHOW VIEWS'";

/// Views change no other answer, so only `DELETE` counts as a write.
fn access_for(mut sql: &str) -> Access {
    let after = |text: &'_ str, end: &str| text.find(end).map_or(text.len(), |at| at + end.len());
    loop {
        sql = sql.trim_start_matches(|each: char| each.is_whitespace() || each == ';');
        match sql.get(..2) {
            Some("--") => sql = &sql[after(sql, "\n")..],
            Some("/*") => sql = &sql[after(sql, "*/")..],
            _ if sql.get(..6).is_some_and(|word| word.eq_ignore_ascii_case("delete")) => {
                return Access::Write;
            }
            _ => return Access::Read,
        }
    }
}

pub fn run(args: &Args) -> Result<()> {
    let text = match args.query.as_str() {
        "-" => Source::open(Path::new("-"))?.read_to_string()?,
        text => text.to_owned(),
    };
    let db = folder::open(args.memory.builder(), &args.db, access_for(&text))?;
    let sql = if args.scan { db.sql(&text).force_scan() } else { db.sql(&text) };
    let sql = args.view.iter().fold(sql, |sql, view| sql.force_view(view));
    let rows = sql.run().map_err(|error| super::with_place(error.into(), &text))?;
    // The rows need no database, so a slow reader of them keeps no other process out of it.
    db.close()?;

    let (header, skipped) = (
        Vec::from_iter(rows.columns().iter().map(Column::name).map(str::to_owned)),
        rows.skipped(),
    );
    if header.is_empty() {
        note("done");
        return Ok(());
    }
    let mut printer = args.output.printer(&header);
    for row in rows {
        printer.push(row?.into_values().into_iter().map(Cell::from).collect())?;
    }
    printer.finish()?;
    if skipped > 0 {
        note(format!("note: skipped {} of the wrong type", counted(skipped, "value")));
    }
    Ok(())
}
