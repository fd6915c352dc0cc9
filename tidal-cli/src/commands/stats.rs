//! `tidal stats`

use std::path::PathBuf;

use anyhow::Result;
use tidal::Timestamp;

use crate::folder::{self, Access};
use crate::output::{Cell, Output};
use crate::remote;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
    db: PathBuf,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal stats shop.tidal
  tidal stats shop.tidal --format json";

#[derive(Default)]
struct Line {
    part: &'static str,
    name: String,
    /// Of series, records or checkpoints.
    count: Option<u64>,
    events: Option<u64>,
    bytes: Option<u64>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    keep: Option<String>,
}

/// A row for each partition that has a node, and then an error for any that has none.
fn of_cluster(url: &str, output: &Output) -> Result<()> {
    let cluster = remote::connect(url)?;
    let all =
        Vec::from_iter((0..cluster.partitions()).map(|partition| cluster.progress(partition)));
    let rows = all.iter().flatten().map(|each| {
        let counts = [
            each.partition.into(),
            each.applied,
            each.end.saturating_sub(each.applied),
            each.skipped,
        ];
        counts.map(Cell::Count).into()
    });
    output.print(&["partition", "applied", "behind", "skipped"], rows)?;
    let missing =
        Vec::from_iter(all.iter().filter_map(|each| each.as_ref().err()).map(ToString::to_string));
    anyhow::ensure!(missing.is_empty(), missing.join("\n"));
    Ok(())
}

pub fn run(args: &Args) -> Result<()> {
    if let Some(url) = remote::url(&args.db) {
        return of_cluster(url, &args.output);
    }
    // The tiers count only what has been stored, so a log that was left unstored goes in first.
    let (found, stats) = folder::with_db(&args.db, Access::Read, |db| {
        let found = db.stats()?;
        db.checkpoint()?;
        Ok((found, db.stats()?))
    })?;
    let (oldest, newest) =
        (stats.signals.iter().filter_map(|signal| signal.oldest).min(), stats.newest());

    let signals = stats.signals.iter().map(|signal| Line {
        part: "signal",
        name: signal.name.clone(),
        count: Some(signal.stored_series),
        events: Some(signal.events),
        from: signal.oldest,
        to: signal.newest,
        ..Line::default()
    });
    let state = Line {
        part: "tier",
        name: "state".to_owned(),
        count: Some(stats.signals.iter().map(|signal| signal.stored_series).sum()),
        events: Some(stats.signals.iter().map(|signal| signal.events).sum()),
        bytes: Some(stats.state_bytes),
        from: oldest,
        to: newest,
        keep: Some("forever".to_owned()),
    };
    let tiers = stats.tiers.iter().map(|tier| Line {
        part: "tier",
        name: tier.tier.to_string(),
        count: None,
        events: Some(tier.events),
        bytes: Some(tier.bytes),
        from: oldest.map(|oldest| tier.cutoff.map_or(oldest, |cutoff| cutoff.max(oldest))),
        to: newest,
        keep: Some(tier.keep.to_string()),
    });
    let records = Line { part: "records", count: Some(stats.records), ..Line::default() };
    let records = (stats.records > 0).then_some(records);
    let log = Line { part: "log", bytes: Some(found.log_bytes), ..Line::default() };
    let checkpoint = Line {
        part: "checkpoints",
        count: Some(stats.checkpoints),
        to: stats.last_checkpoint,
        ..Line::default()
    };

    let rows =
        signals.chain(records).chain([state]).chain(tiers).chain([log, checkpoint]).map(|line| {
            let name = Some(line.name).filter(|name| !name.is_empty());
            let cells = [Some(Cell::text(line.part)), name.map(Cell::Text)].into_iter();
            let cells = cells
                .chain([line.count, line.events, line.bytes].map(|count| count.map(Cell::Count)));
            let cells = cells
                .chain([line.from, line.to].map(|time| time.map(Cell::Time)))
                .chain([line.keep.map(Cell::Text)]);
            cells.map(|cell| cell.unwrap_or(Cell::Missing)).collect()
        });
    let header = ["part", "name", "count", "events", "bytes", "from", "to", "keep"];
    args.output.print(&header, rows)
}
