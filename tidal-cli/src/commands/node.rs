//! `tidal node`

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use tidal::Db;
use tidal_nats::Follower;

use super::MemoryBudget;
use crate::output::{counted, note};
use crate::termination::Termination;
use crate::{folder, logging, remote};

/// How often the command looks at whether the follower has failed.
const LOOK_EVERY: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", remote::ENVIRONMENT))]
pub struct Args {
    /// The cluster, as nats://HOST:PORT/NAME
    url: String,
    /// The folder of the node's own database. It is created if need be, and may be a backup of another node's
    dir: PathBuf,
    /// The partitions to follow and to answer for [default: all]
    #[arg(long, value_name = "P,P", value_delimiter = ',')]
    partitions: Vec<u16>,
    #[command(flatten)]
    series: MemoryBudget,
}

const EXAMPLES: &str = "\
Examples:
  tidal node nats://127.0.0.1:4222/shop node.tidal
  tidal node nats://10.0.0.1:4222,10.0.0.2:4222/shop a.tidal --partitions 0,1";

pub fn run(args: &Args) -> Result<()> {
    logging::start();
    super::allow_open_files();
    let database = folder::showing_upgrade(args.series.limit(Db::builder()), &args.dir);
    let mut builder = remote::connect(&args.url)?.follower().database(database);
    if !args.partitions.is_empty() {
        builder = builder.partitions(args.partitions.iter().copied());
    }
    let follower = builder.open(&args.dir)?;

    let mut termination = Termination::watch()?;
    thread::scope(|scope| {
        // Catching up may take long, and this thread must heed a signal meanwhile.
        let starter = thread::Builder::new().spawn_scoped(scope, || start(&follower, &args.url))?;
        while follower.progress().is_ok() {
            if termination.wait_for(LOOK_EVERY) {
                break;
            }
        }
        // If the follower has failed, this says why.
        follower.close()?;
        // The starter's own failures are the follower's, or come of the closing.
        starter.join().ok();
        anyhow::Ok(())
    })?;
    note(format!("closed {}", args.dir.display()));
    Ok(())
}

/// Catches up, loads the series, and then answers reads.
fn start(follower: &Follower, url: &str) -> Result<()> {
    let progress = follower.progress()?;
    let behind: u64 = progress.iter().map(|each| each.end.saturating_sub(each.applied)).sum();
    if behind > 0 {
        note(format!("catching up with {}", counted(behind, "message")));
    }
    // Without it, each series is loaded when it is first read, and any damage is that read's error.
    if let Err(error @ tidal::Error::Damaged { .. }) = follower.db().preload() {
        note(format!("note: {error}"));
    }
    follower.serve()?;
    let partitions = Vec::from_iter(progress.iter().map(|each| each.partition.to_string()));
    note(format!("serving partitions {} of {}", partitions.join(","), remote::shown(url)));
    Ok(())
}
