//! `tidal top`

use std::path::PathBuf;

use anyhow::Result;

use super::reading::At;
use crate::output::Output;

#[derive(clap::Args)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// Such as view.decay.24h, view.count.1h or purchase.sum.7d
    feature: String,
    /// How many entities to show
    #[arg(short, default_value_t = 10)]
    n: usize,
    #[command(flatten)]
    at: At,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<()> {
    super::with_db(&args.db, |db| args.at.print_top(db, &args.feature, args.n, &args.output))
}
