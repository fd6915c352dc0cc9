//! `tidal sql`

use std::path::PathBuf;

use anyhow::Result;
use tidal::{Column, Rows, Sql};
use tidal_io::Input;

use super::QueryMemory;
use crate::folder::{self, Access};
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
fn access_for(sql: &str) -> Access {
    if Sql::is_delete(sql) { Access::Write } else { Access::Read }
}

pub fn run(args: &Args) -> Result<()> {
    let text = match args.query.as_str() {
        "-" => Input::path_or_stdin("-").read_to_string()?,
        text => text.to_owned(),
    };
    let db = folder::open(args.memory.builder(), &args.db, access_for(&text))?;
    let mut statement = db.sql(&text);
    if args.scan {
        statement = statement.force_scan();
    }
    if let Some(view) = &args.view {
        statement = statement.force_view(view);
    }
    let rows = statement.run().map_err(|error| super::with_place(error.into(), &text))?;
    // The rows need no database, so a slow reader of them keeps no other process out of it.
    db.close()?;
    print_rows(rows, &args.output)
}

fn print_rows(rows: Rows, output: &Output) -> Result<()> {
    let skipped = rows.skipped();
    let notes = rows.notes().to_vec();
    let header = Vec::from_iter(rows.columns().iter().map(Column::name));
    if header.is_empty() {
        note("done");
    } else {
        let mut printer = output.printer(&header);
        for row in rows {
            printer.push(row?.into_values().into_iter().map(Cell::from).collect())?;
        }
        printer.finish()?;
    }
    if skipped > 0 {
        note(format!("note: skipped {} of the wrong type", counted(skipped, "value")));
    }
    for text in notes {
        note(format!("note: {text}"));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delete_is_a_write_whatever_comments_come_before_it() {
        for before in ["", "; ", "-- all\n", "/* all */ ", "/* a /* nested */ one */ "] {
            let sql = format!("{before}delete FROM records");
            assert_eq!(access_for(&sql), Access::Write, "{sql}");
        }
        for sql in ["SELECT 'delete' FROM events", "/* /* */ DELETE */ SHOW VIEWS"] {
            assert_eq!(access_for(sql), Access::Read, "{sql}");
        }
    }
}
