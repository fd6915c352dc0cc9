//! `tidal import`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context as _, Result};
use tidal::{Context, DEFAULT_KIND, Db, DbBuilder, Durability, Entity, Retention, Schema, Window};
use tidal_io::{
    CheckedImport, Cluster, Done, ErrorKind, Import, ImportOptions, ImportReport, Input, ReadTime,
    notes,
};

use super::derived::print_notes_about;
use super::files::{KeyFlags, NatsCluster, ReadFlags, Terminal, print_notes, with_flags};
use crate::output::{Output, counted, note, shell_word};
use crate::reading::{At, Ranking, Reader};
use crate::{folder, interrupt, remote};

/// Events wait in memory until a checkpoint, so its size is where an import's memory levels off. But
/// each stores a part of every series that it touches, so it is larger when the ledger is.
const LEAST_CHECKPOINT_BYTES: u64 = 8 << 20;
const MOST_CHECKPOINT_BYTES: u64 = 32 << 20;
const CHECKPOINT_BYTES_PER_ENTITY: u64 = 64;

const SIGNALS_SHOWN: usize = 8;
const LEADERS_SHOWN: usize = 5;
const NOTHING_IMPORTED: &str = "nothing was imported";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
    db: PathBuf,
    /// CSV, TSV, JSON, Parquet, Arrow or a web server's log, plain or in gzip or zstd, or a folder of them. - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    key: KeyFlags,
    /// The column of signals [default: signal, event_type, event_name, event, action or type]
    #[arg(long, value_name = "COL")]
    signal: Option<String>,
    /// One signal for every row [default: event, if there is no column of signals]
    #[arg(long, value_name = "NAME", conflicts_with = "signal")]
    signal_name: Option<String>,
    /// The column of weights [default: weight, or else 1]
    #[arg(long, value_name = "COL")]
    weight: Option<String>,
    /// The column of event ids, by which repeats are left out, or several with commas between [default: event_id]
    #[arg(long, value_name = "COL")]
    id: Option<String>,
    /// Keep a column named event_id as a plain field
    #[arg(long, conflicts_with = "id")]
    no_id: bool,
    /// The signal's name for a word in the column of signals. It may be repeated
    #[arg(long, value_name = "WORD=NAME", value_parser = renamed_signal)]
    rename_signal: Vec<(String, String)>,
    /// The kind of the entities. With `user`, signals are named user_view and so on
    #[arg(long, default_value = DEFAULT_KIND)]
    kind: String,
    #[command(flatten)]
    read: ReadFlags,
    /// Import rows that have been imported before, so that they count twice
    #[arg(long)]
    again: bool,
    /// Add only the rows that are not stored yet, comparing signal, entity, time, weight and fields
    #[arg(long, conflicts_with = "again")]
    only_new: bool,
    /// First delete what is stored of the files' signals, from their first time to their last
    #[arg(long, conflicts_with_all = ["again", "only_new"])]
    replace: bool,
    #[command(flatten)]
    output: Output,
}

/// A word may have an `=` in it, and a signal's name has none.
fn renamed_signal(text: &str) -> Result<(String, String), &'static str> {
    let (word, name) = text.rsplit_once('=').ok_or("give WORD=NAME, such as Kauf=purchase")?;
    Ok((word.to_owned(), name.to_owned()))
}

const EXAMPLES: &str = "\
Examples:
  tidal import shop.tidal events.csv
  tidal import shop.tidal january.parquet february.jsonl.gz
  tidal import shop.tidal exports/ --only-new
  tidal import shop.tidal corrected.csv --replace
  tidal import shop.tidal events.csv --entity user_id --kind user
  tidal import shop.tidal orders.csv --signal-name purchase --weight price --tz Europe/Paris --time-format day-first";

pub fn run(args: &Args) -> Result<()> {
    interrupt::watch()?;
    let terminal = Terminal::default();
    match remote::url(&args.db) {
        Some(url) => args.import_to_cluster(url, &terminal),
        None => args.import_to_folder(&terminal),
    }
}

impl Args {
    fn import_to_folder(&self, terminal: &Terminal) -> Result<()> {
        let (db, import) = self.check_and_open_db(terminal).context(NOTHING_IMPORTED)?;
        let before = db.stats()?;
        let report = import.write(&db).map_err(|error| self.failure(error, Some(&db)))?;
        print_report("imported", &report);
        print_notes_about(&self.db, &notes::on_left_out(&before, &db.stats()?));
        self.show_leaders(&db, &report)?;
        Ok(db.close()?)
    }

    fn import_to_cluster(&self, url: &str, terminal: &Terminal) -> Result<()> {
        let cluster = NatsCluster::connect(url).context(NOTHING_IMPORTED)?;
        let import = self.open_files(terminal).context(NOTHING_IMPORTED)?;
        let report = import.publish(&cluster).map_err(|error| self.failure(error, None))?;
        print_report("published", &report);
        let schema = cluster.schema()?;
        if let Some(busiest) = report.signals.first()
            && let Some(feature) = features_to_show(&schema, &busiest.name).first()
        {
            suggest_top(&remote::shown(url), feature);
        }
        Ok(())
    }

    fn open_files<'a>(&self, terminal: &'a Terminal) -> Result<Import<'a>> {
        let mut options = ImportOptions::default();
        options.read = self.read.options();
        options.key = self.key.options();
        options.signal = self.signal.clone();
        options.signal_name = self.signal_name.clone();
        options.weight = self.weight.clone();
        options.id = self.id.clone();
        options.kind = self.kind.clone();
        options.no_id = self.no_id;
        options.rename_signals = self.rename_signal.clone();
        options.again = self.again;
        options.only_new = self.only_new;
        options.replace = self.replace;

        super::allow_open_files();
        let inputs = self.files.iter().map(Input::path_or_stdin);
        Import::open(inputs, &options, terminal).map_err(with_flags)
    }

    /// The database is created only if the rows pass, and is opened with a checkpoint that suits them.
    fn check_and_open_db<'a>(&self, terminal: &'a Terminal) -> Result<(Db, CheckedImport<'a>)> {
        let import = self.open_files(terminal)?;
        let existing = folder::existing(builder(LEAST_CHECKPOINT_BYTES), &self.db)?;
        let import = import.check(existing.as_ref()).map_err(with_flags)?;

        let checkpoint_bytes = (import.entities() * CHECKPOINT_BYTES_PER_ENTITY)
            .clamp(LEAST_CHECKPOINT_BYTES, MOST_CHECKPOINT_BYTES);
        // One that was opened with too small a checkpoint is closed here, to be opened again.
        if let Some(db) = existing
            && checkpoint_bytes == LEAST_CHECKPOINT_BYTES
        {
            return Ok((db, import));
        }
        let new_schema = || Ok(import.schema().retention(Retention::FOREVER).build()?);
        let db = folder::open_or_create(&self.db, || builder(checkpoint_bytes), new_schema)?;
        Ok((db, import))
    }

    /// Says how far the import got. What was written stays, and the next import starts after it.
    fn failure(&self, error: tidal_io::Error, db: Option<&Db>) -> anyhow::Error {
        let events = match error.done() {
            Done::Nothing => return with_flags(error).context(NOTHING_IMPORTED),
            Done::All => return with_flags(error),
            Done::Part { at_least } => at_least,
        };
        let is_exact =
            error.kind() == ErrorKind::Stopped && db.is_some_and(|db| db.flush().is_ok());
        let so_far = if is_exact { counted(events, "event") } else { "a part".to_owned() };
        let but = if self.again { ", without --again," } else { "" };
        with_flags(error).context(format!("imported {so_far}; the same command{but} does the rest"))
    }

    /// Ranks the signal that got the most rows or, if none got any, that has the most events.
    fn show_leaders(&self, db: &Db, report: &ImportReport) -> Result<()> {
        let signal = match report.signals.first() {
            Some(busiest) => Some(busiest.name.clone()),
            None => signal_with_most_events(db)?,
        };
        let Some(signal) = signal else { return Ok(()) };
        let features = features_to_show(&db.schema()?, &signal);
        let Some(feature) = features.first() else { return Ok(()) };

        let context = &Context::new();
        let ranking = Ranking { feature, n: LEADERS_SHOWN, condition: None, except: &[], context };
        let leaders: Vec<Entity> = match ranking.of(&ReadTime::Latest.view(db)?) {
            // As after a repair that lost the newest raw events. The import has still succeeded.
            Err(tidal::Error::Expired { .. }) => return Ok(()),
            outcome => outcome?.into_iter().map(|leader| leader.entity).collect(),
        };
        note("\nleading at the newest event:");
        At { time: ReadTime::Latest }.print(
            Reader::Local(db),
            &leaders,
            &features,
            context,
            &self.output,
        )?;
        suggest_top(&self.db.to_string_lossy(), feature);
        Ok(())
    }
}

/// The checkpoint at the end is what makes an import durable.
fn builder(checkpoint_bytes: u64) -> DbBuilder {
    Db::builder()
        .durability(Durability::Batched)
        .checkpoint_after(Duration::MAX, checkpoint_bytes)
        // What an import reads twice goes by its entities too. Merges would fill any more cache
        // with blocks that are read once.
        .cache_bytes(checkpoint_bytes as usize)
}

fn print_report(verb: &str, report: &ImportReport) {
    let events = counted(report.events, "event");
    match &report.span {
        Some(span) => note(format!("{verb} {events}, from {} to {}", span.start(), span.end())),
        None => note(format!("{verb} {events}")),
    }
    for signal in report.signals.iter().take(SIGNALS_SHOWN) {
        note(format!("  {}: {}", signal.name, counted(signal.rows, "row")));
    }
    let not_shown = report.signals.len().saturating_sub(SIGNALS_SHOWN);
    if not_shown > 0 {
        note(format!("  and {}", counted(not_shown as u64, "more signal")));
    }
    print_notes(&report.notes);
}

fn signal_with_most_events(db: &Db) -> Result<Option<String>> {
    let plain = db.stats()?.signals.into_iter().filter(|signal| signal.left_out.is_none());
    let signals = plain.filter(|signal| signal.events > 0);
    Ok(signals.max_by_key(|signal| signal.events).map(|signal| signal.name))
}

/// A signal's first score, if it has one, and its total. One that expires has no total, so it shows its
/// longest window.
fn features_to_show(schema: &Schema, name: &str) -> Vec<String> {
    let mut features = Vec::new();
    if let Some(signal) = schema.signals().iter().find(|signal| signal.name() == name) {
        if let Some(half_life) = signal.declared_half_lives().first() {
            features.push(format!("{name}.decay.{half_life}"));
        }
        let window = match signal.declared_expire() {
            Some(_) => signal.declared_windows().iter().copied().max_by_key(|each| each.length()),
            None => Some(Window::AllTime),
        };
        features.extend(window.map(|window| format!("{name}.count.{window}")));
    }
    features
}

fn suggest_top(db: &str, feature: &str) {
    note(format!("\nnext, try: tidal top {} {feature} --at latest", shell_word(db)));
}
