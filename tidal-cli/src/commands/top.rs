//! `tidal top`

use std::path::PathBuf;

use anyhow::Result;
use tidal::Context;

use crate::output::{Output, note};
use crate::reading::{At, ContextFlag, Ranking, Reader};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
    db: PathBuf,
    /// Such as view.decay.24h, view.count.1h or purchase.per.view.7d
    feature: String,
    /// How many entities to show
    #[arg(short, default_value_t = 10)]
    n: usize,
    /// Only entities whose record meets this SQL condition, such as "brand = 'apple' AND price < 500"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    condition: Option<String>,
    /// Entities to leave out. A comma within one is written \,
    #[arg(long, value_name = "ENTITY[,ENTITY]")]
    except: Vec<String>,
    #[command(flatten)]
    at: At,
    #[command(flatten)]
    context: ContextFlag,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal top shop.tidal view.decay.1h --at latest
  tidal top shop.tidal purchase.count.7d -n 50 --where \"brand = 'apple'\" --format csv
  tidal top shop.tidal country_view.decay.1h --context country=fr";

pub fn run(args: &Args) -> Result<()> {
    let context = args.context.parse()?;
    let outcome = Reader::with(&args.db, |reader| print_leaders(reader, args, &context));
    match &args.condition {
        Some(condition) => outcome.map_err(|error| super::with_place(error, condition)),
        None => outcome,
    }
}

fn print_leaders(reader: Reader<'_>, args: &Args, context: &Context) -> Result<()> {
    let condition = args.condition.as_deref();
    if condition.is_some()
        && let Reader::Local(db) = reader
        && db.stats()?.records == 0
    {
        note("note: there are no records for --where to look at; `tidal put` loads them");
    }
    let ranking =
        Ranking { feature: &args.feature, n: args.n, condition, except: &args.except, context };
    args.at.print_top(reader, &ranking, &args.output)
}
