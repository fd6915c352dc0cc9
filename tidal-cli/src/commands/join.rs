//! `tidal join`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tidal_io::{
    CellStyle, ExportFormat, Input, JoinInput, JoinOptions, JoinReport, JoinedRows, notes,
};

use super::QueryMemory;
use super::files::{KeyFlags, ReadFlags, Terminal, print_notes, with_flags};
use crate::folder::{self, Access};
use crate::interrupt;
use crate::output::{Format, Output, counted, note};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args = with_entity_help)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// Rows with an entity, a time and any context, in any format that import reads. - is standard input
    file: PathBuf,
    /// The features to add to each row, from the events strictly before its time
    #[arg(long, required = true, value_name = "F,F", value_delimiter = ',', value_parser = super::trimmed)]
    features: Vec<String>,
    /// Write the rows to a file that ends in .parquet, .jsonl or .csv, in place of printing them
    #[arg(long = "output", value_name = "FILE", conflicts_with = "format")]
    output_file: Option<PathBuf>,
    #[command(flatten)]
    key: KeyFlags,
    #[command(flatten)]
    read: ReadFlags,
    #[command(flatten)]
    memory: QueryMemory,
    #[command(flatten)]
    output: Output,
}

const ENTITY_HELP: &str = "\
The column of entities, or several to join with |. KIND=COL gives that of another kind, or of any name \
that a derived signal needs [default: entity, item_id, sku and the like; KIND or KIND_id]";

const EXAMPLES: &str = "\
Examples:
  tidal join shop.tidal labels.csv --features view.decay.1h,view.count.24h --output training.parquet
  tidal join shop.tidal shown.parquet --features click.per.view.7d --entity ad_id --time shown_at --format csv
  tidal join shop.tidal labels.csv --features taste.decay.7d,user_view.count.7d,item.price --entity user=buyer";

/// `--entity` is shared with `import`, and means more here.
fn with_entity_help(flag: clap::Arg) -> clap::Arg {
    if flag.get_id() == "entity" { flag.help(ENTITY_HELP) } else { flag }
}

pub fn run(args: &Args) -> Result<()> {
    let target = match &args.output_file {
        Some(path) => Some((path, args.output.escaping.apply_to(ExportFormat::of_path(path)?))),
        None => None,
    };
    interrupt::watch()?;
    let mut options = JoinOptions::default();
    options.read = args.read.options();
    options.key = args.key.options();
    let terminal = Terminal::default();
    // The file is read before the database is held, since another command may be piping it in.
    let input = JoinInput::open(Input::path_or_stdin(&args.file), &options, &terminal)
        .map_err(with_flags)?;
    if let Some((path, _)) = target {
        input.check_output(path).map_err(with_flags).with_context(|| not_written(path))?;
    }

    let db = folder::open(args.memory.builder(), &args.db, Access::Read)?;
    let features = db.features(&args.features)?;
    let joined = input.join(&features).map_err(with_flags).context("nothing was joined")?;
    print_notes(&notes::on_features(&features)?);
    db.close()?;

    let report = match target {
        Some((path, format)) => {
            let written = joined.write_to_file(format, path);
            written.map_err(with_flags).with_context(|| not_written(path))?
        }
        None => print_rows(joined, &args.output)?,
    };
    note(format!("joined {}", counted(report.rows, "row")));
    print_notes(&report.notes);
    Ok(())
}

fn print_rows(joined: JoinedRows<'_>, output: &Output) -> Result<JoinReport> {
    let is_json = matches!(output.format, Format::Json | Format::Jsonl);
    let style = if is_json { CellStyle::Typed } else { CellStyle::AsWritten };
    let mut printer = output.printer(&joined.header());
    let report = joined.for_each(style, |row| printer.push(row))?;
    printer.finish_advising("--output with a .parquet or .jsonl file")?;
    Ok(report)
}

fn not_written(path: &Path) -> String {
    format!("{} was not written", path.display())
}
