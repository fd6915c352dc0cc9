//! `tidal stats`

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use tidal::{LeftOut, SignalStats, Stats, Timestamp};

use super::derived::note_since;
use crate::folder::{self, Access};
use crate::output::{Cell, Output, note};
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

pub fn run(args: &Args) -> Result<()> {
    match remote::url(&args.db) {
        Some(url) => print_cluster(url, &args.output),
        None => print_database(&args.db, &args.output),
    }
}

/// A row for each partition that has a node, and then an error for any that has none.
fn print_cluster(url: &str, output: &Output) -> Result<()> {
    let cluster = remote::connect(url)?;
    let mut rows = Vec::new();
    let mut errors = Vec::new();
    for partition in 0..cluster.partitions() {
        match cluster.progress(partition) {
            Ok(progress) => rows.push(vec![
                Cell::Count(progress.partition.into()),
                Cell::Count(progress.applied),
                Cell::Count(progress.end.saturating_sub(progress.applied)),
                Cell::Count(progress.skipped),
            ]),
            Err(error) => errors.push(error.to_string()),
        }
    }
    output.print(&["partition", "applied", "behind", "skipped"], rows)?;
    ensure!(errors.is_empty(), errors.join("\n"));
    Ok(())
}

fn print_database(path: &Path, output: &Output) -> Result<()> {
    let mut log_bytes = 0;
    let stats = folder::with_db(path, Access::Read, |db| {
        // The tiers count only what has been stored, so a log that was left unstored goes in first.
        log_bytes = db.stats()?.log_bytes;
        db.checkpoint()?;
        Ok(db.stats()?)
    })?;
    output.print(&Line::HEADER, lines(&stats, log_bytes).into_iter().map(Line::into_row))?;

    for signal in &stats.signals {
        if let Some(since) = signal.since {
            note_since(&signal.name, since);
        }
    }
    if stats.signals.iter().any(|signal| signal.left_out.is_some() && signal.events > 0) {
        note(
            "note: a derived signal counts an event once for each key, and the tiers count those \
             too; SQL and exports do not",
        );
    }
    Ok(())
}

fn lines(stats: &Stats, log_bytes: u64) -> Vec<Line> {
    let mut lines = Vec::new();
    for signal in &stats.signals {
        lines.push(Line {
            part: "signal",
            name: Some(signal.name.clone()),
            count: Some(signal.stored_series),
            events: Some(signal.events),
            from: signal.oldest,
            to: signal.newest,
            ..Line::default()
        });
    }
    lines.extend(stats.signals.iter().flat_map(left_out_lines));
    if stats.records > 0 {
        lines.push(Line { part: "records", count: Some(stats.records), ..Line::default() });
    }
    lines.extend(tier_lines(stats));
    lines.push(Line { part: "log", bytes: Some(log_bytes), ..Line::default() });
    lines.push(Line {
        part: "checkpoints",
        count: Some(stats.checkpoints),
        to: stats.last_checkpoint,
        ..Line::default()
    });
    lines
}

/// A line for each cause for which a derived signal has left events out.
fn left_out_lines(signal: &SignalStats) -> impl Iterator<Item = Line> {
    let causes = signal.left_out.into_iter().flat_map(causes);
    causes.filter(|&(_, events)| events > 0).map(|(cause, events)| Line {
        part: "left_out",
        name: Some(format!("{}.{cause}", signal.name)),
        events: Some(events),
        ..Line::default()
    })
}

fn causes(left_out: LeftOut) -> [(&'static str, u64); 5] {
    [
        ("no_record", left_out.no_record),
        ("null_key", left_out.null_key),
        ("bad_weight", left_out.bad_weight),
        ("null_filter", left_out.null_filter),
        ("too_many_keys", left_out.too_many_keys),
    ]
}

/// The series' state, which retention never drops, and then each tier that it may.
fn tier_lines(stats: &Stats) -> Vec<Line> {
    let oldest = stats.signals.iter().filter_map(|signal| signal.oldest).min();
    let mut lines = vec![Line {
        part: "tier",
        name: Some("state".to_owned()),
        count: Some(stats.signals.iter().map(|signal| signal.stored_series).sum()),
        events: Some(stats.signals.iter().map(|signal| signal.events).sum()),
        bytes: Some(stats.state_bytes),
        from: oldest,
        to: stats.newest(),
        keep: Some("forever".to_owned()),
    }];
    for tier in &stats.tiers {
        let oldest_kept = oldest.map(|oldest| oldest.max(tier.cutoff.unwrap_or(oldest)));
        lines.push(Line {
            part: "tier",
            name: Some(tier.tier.to_string()),
            count: None,
            events: Some(tier.events),
            bytes: Some(tier.bytes),
            from: oldest_kept,
            to: stats.newest(),
            keep: Some(tier.keep.to_string()),
        });
    }
    lines
}

/// One part of a database. It leaves empty the columns that say nothing of it.
#[derive(Default)]
struct Line {
    part: &'static str,
    name: Option<String>,
    /// Of series, records or checkpoints.
    count: Option<u64>,
    events: Option<u64>,
    bytes: Option<u64>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    keep: Option<String>,
}

impl Line {
    const HEADER: [&str; 8] = ["part", "name", "count", "events", "bytes", "from", "to", "keep"];

    fn into_row(self) -> Vec<Cell> {
        vec![
            Cell::text(self.part),
            self.name.map_or(Cell::Missing, Cell::Text),
            self.count.map_or(Cell::Missing, Cell::Count),
            self.events.map_or(Cell::Missing, Cell::Count),
            self.bytes.map_or(Cell::Missing, Cell::Count),
            self.from.map_or(Cell::Missing, Cell::Time),
            self.to.map_or(Cell::Missing, Cell::Time),
            self.keep.map_or(Cell::Missing, Cell::Text),
        ]
    }
}
