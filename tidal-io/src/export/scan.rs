//! An export from end to end: its two scans, and the file that it leaves.

use std::io::Write;
use std::path::Path;

use tidal::{Db, Entity, Signal, Stats, StoredEvent, Tier, Timestamp, Value};

use super::layout::{Layout, LayoutBuilder, Target};
use crate::output::{
    Cell, ExportFormat, ParquetWriter, RowFormat, RowWriter, finish_text, write_whole,
};
use crate::report::{Error, Observer, Progress, Result, Step, Task};

/// With up to this many fields, each line of JSON has them all, which suits a reader that takes its
/// columns from the first. With more, the nulls could be most of the file.
const MAX_FIELDS_WITH_NULLS: usize = 64;

/// What an export wrote, and what the database has besides.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ExportReport {
    /// How many events were written.
    pub events: u64,
    /// The time before which raw events have expired, if any have. They are not in the export, though
    /// they still count in scores and rollups.
    pub expired_before: Option<Timestamp>,
    /// Whether the database has records, which are not in an export.
    pub has_records: bool,
}

/// Writes every raw event to `out`, but none of a derived signal. Events that are written to the database meanwhile may be in the
/// export or not, and if they bring new fields it fails.
///
/// ```
/// use tidal::{Db, Event, Schema, Signal};
/// use tidal_io::ExportFormat;
///
/// # let schema = Schema::builder().signal(Signal::new("view")).build()?;
/// # let db = Db::builder().schema(schema).in_memory()?;
/// db.write(Event::new("view", "lamp").field("page", 2))?;
///
/// let mut csv = Vec::new();
/// let report = tidal_io::export(&db, ExportFormat::Csv, &mut csv, &())?;
/// assert_eq!(report.events, 1);
/// assert!(csv.starts_with(b"time,signal,entity,weight,page\n"));
/// assert!(csv.ends_with(b",view,lamp,1,2\n"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn export(
    db: &Db,
    format: ExportFormat,
    out: impl Write + Send,
    observer: &dyn Observer,
) -> Result<ExportReport> {
    let exporter = Exporter::lay_out(db, format, observer)?;
    let events = match format.as_text() {
        Some(format) => exporter.write_text(format, out)?,
        None => exporter.write_parquet(out)?,
    };
    report(db, events)
}

/// The same, to a file that appears whole or not at all. Any older one of its name stays until then.
pub fn export_to_file(
    db: &Db,
    format: ExportFormat,
    path: impl AsRef<Path>,
    observer: &dyn Observer,
) -> Result<ExportReport> {
    write_whole(path.as_ref(), observer, |file| export(db, format, file, observer))
}

struct Exporter<'a> {
    db: &'a Db,
    observer: &'a dyn Observer,
    layout: Layout,
    /// How many events the first scan found.
    expected: u64,
}

impl<'a> Exporter<'a> {
    fn lay_out(db: &'a Db, format: ExportFormat, observer: &'a dyn Observer) -> Result<Self> {
        let target = if format == ExportFormat::Parquet { Target::Parquet } else { Target::Text };
        let mut builder = LayoutBuilder::new(target);
        let expected = scan(db, observer, first_scan(db)?, |signal, entity, event| {
            builder.see(signal, entity, &event);
            Ok(())
        })?;
        Ok(Self { db, observer, layout: builder.build(), expected })
    }

    fn for_each_row(&self, mut push: impl FnMut(Vec<(usize, Value)>) -> Result<()>) -> Result<u64> {
        let task = Task::of_rows(Step::Exporting, None, self.expected);
        scan(self.db, self.observer, task, |signal, entity, event| {
            push(self.layout.row(signal, entity, event)?)
        })
    }

    fn write_text(&self, format: RowFormat, out: impl Write) -> Result<u64> {
        let header: Vec<&str> = self.layout.columns().iter().map(|column| &*column.name).collect();
        let mut writer = RowWriter::new(format, &header, out);
        let spells_nulls =
            format == RowFormat::JsonLines && self.layout.field_count() <= MAX_FIELDS_WITH_NULLS;
        let events = self.for_each_row(|row| {
            let cells = row.into_iter().map(|(column, value)| (column, Cell::from(value)));
            if !spells_nulls {
                return Ok(writer.push_some(cells)?);
            }
            let mut all = vec![Cell::Missing; header.len()];
            for (column, cell) in cells {
                all[column] = cell;
            }
            Ok(writer.push(all)?)
        })?;
        if let Some(note) = finish_text(writer)? {
            self.observer.note(&note);
        }
        Ok(events)
    }

    fn write_parquet(&self, out: impl Write + Send) -> Result<u64> {
        let mut writer = ParquetWriter::new(out, self.layout.columns())?;
        let events = self.for_each_row(|row| writer.push(row))?;
        writer.finish()?;
        Ok(events)
    }
}

/// The task of a scan whose events have not been counted yet.
pub(super) fn first_scan(db: &Db) -> Result<Task<'static>> {
    let stats = db.stats()?;
    let raw = stats.tiers.iter().find(|tier| tier.tier == Tier::Raw);
    // The raw tier counts derived events too, and the signals count expired ones.
    let plain = stats.signals.iter().filter(|signal| signal.left_out.is_none());
    let at_most = raw.map_or(0, |raw| raw.events).min(plain.map(|signal| signal.events).sum());
    Ok(Task::of_rows(Step::Reading, None, at_most))
}

/// Visits every event, and says how many there were.
pub(super) fn scan(
    db: &Db,
    observer: &dyn Observer,
    task: Task<'_>,
    mut visit: impl FnMut(&Signal, &Entity, StoredEvent) -> Result<()>,
) -> Result<u64> {
    let progress = Progress::start(observer, task);
    let mut events = 0;
    db.scan_events(|signal, entity, event| {
        events += 1;
        progress.tick(events, || events)?;
        visit(signal, entity, event)
    })?;
    if observer.should_stop() {
        return Err(Error::stopped());
    }
    Ok(events)
}

fn report(db: &Db, events: u64) -> Result<ExportReport> {
    let stats = db.stats()?;
    let has_records = stats.records > 0;
    Ok(ExportReport { events, expired_before: expired_before(&stats), has_records })
}

/// The time before which raw events have expired, if any have.
pub(crate) fn expired_before(stats: &Stats) -> Option<Timestamp> {
    let cutoff = stats.tiers.iter().find(|tier| tier.tier == Tier::Raw).and_then(|raw| raw.cutoff);
    let oldest = stats.signals.iter().filter_map(|signal| signal.oldest).min();
    cutoff.filter(|&cutoff| oldest.is_some_and(|oldest| oldest < cutoff))
}
