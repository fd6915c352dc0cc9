//! `tidal top`

use std::path::PathBuf;

use anyhow::Result;
use tidal::{Among, Db};

use super::reading::At;
use crate::output::{Output, note};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// Such as view.decay.24h, view.count.1h or purchase.per.view.7d
    feature: String,
    /// How many entities to show
    #[arg(short, default_value_t = 10)]
    n: usize,
    /// Only entities whose record meets this SQL condition, such as "brand = 'apple' AND price < 500"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    condition: Option<String>,
    /// Entities to leave out
    #[arg(long, value_name = "ENTITY[,ENTITY]", value_delimiter = ',', value_parser = super::trimmed)]
    except: Vec<String>,
    #[command(flatten)]
    at: At,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal top shop.tidal view.decay.1h --at latest
  tidal top shop.tidal purchase.count.7d -n 50 --where \"brand = 'apple'\" --format csv";

pub fn run(args: &Args) -> Result<()> {
    let run = |db: &Db| {
        let mut among = Among::all().except(&args.except);
        if let Some(condition) = &args.condition {
            among = among.matching(condition.parse()?);
            if db.stats()?.records == 0 {
                note("note: there are no records for --where to look at; `tidal put` loads them");
            }
        }
        args.at.print_top(db, &args.feature, args.n, &among, &args.output)
    };
    let condition = args.condition.as_deref().unwrap_or_default();
    super::with_db(&args.db, run).map_err(|error| super::with_place(error, condition))
}
