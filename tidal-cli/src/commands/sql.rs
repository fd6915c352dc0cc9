//! `tidal sql`

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use tidal::{Column, Error};

use crate::input::Source;
use crate::output::{Cell, Output, counted, note, pointed_at};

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
    /// The memory for groups and sorting, past which they go to temporary files [default: 256]
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    memory: Option<u32>,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal sql shop.tidal \"SELECT brand, sum(price) FROM events WHERE signal = 'purchase' GROUP BY brand\"
  tidal sql shop.tidal \"CREATE MATERIALIZED VIEW days AS SELECT period(time, 'day'), count(*) FROM events GROUP BY 1\"
  tidal sql shop.tidal 'SHOW VIEWS'";

pub fn run(args: &Args) -> Result<()> {
    let text = match args.query.as_str() {
        "-" => Source::open(Path::new("-"))?.read_to_string()?,
        text => text.to_owned(),
    };
    // The rows need no database, so a slow reader of them keeps no other process out of it.
    let rows = super::with_db(&args.db, |db| {
        let mut sql = db.sql(&text);
        sql = if args.scan { sql.force_scan() } else { sql };
        sql = args.view.iter().fold(sql, |sql, view| sql.force_view(view));
        sql = args
            .memory
            .iter()
            .fold(sql, |sql, &mib| sql.memory_budget((mib as usize).saturating_mul(1 << 20)));
        sql.run().map_err(|error| match &error {
            Error::InvalidQuery { place: Some(place), .. } => {
                anyhow!("{error}\n{}", pointed_at(&text, *place))
            }
            _ => error.into(),
        })
    })?;
    let (header, skipped) = (
        Vec::from_iter(rows.columns().iter().map(Column::name).map(str::to_owned)),
        rows.skipped(),
    );
    if header.is_empty() {
        note("done");
        return Ok(());
    }
    args.output.stream(
        &header,
        rows.map(|row| Ok(row?.into_values().into_iter().map(Cell::from).collect())),
    )?;
    if skipped > 0 {
        note(format!("note: skipped {} of the wrong type", counted(skipped, "value")));
    }
    Ok(())
}
