//! Importing into a cluster.
//!
//! Partitions take their shares of a file at different moments, so no cursor can say how far it has
//! got. Instead an import is entered in a register, one of the cluster's notes, before it starts, and
//! each row goes out with its position. An unfinished import is sent again whole, and followers leave
//! out what they have had. A register changes by compare-and-swap, so imports may run side by side.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::check::{Contents, check_files};
use super::history::{Fingerprint, PastImport, RowHasher, Start, key_of};
use super::tally::{ImportReport, Tally};
use crate::formats::Flow;
use crate::load::cluster::{Cluster, Producer, cluster_failed};
use crate::mapping::EventFile;
use crate::options::ImportOptions;
use crate::report::{Done, Error, ErrorKind, Observer, Result, Step};

const BATCH_ROWS: u64 = 20_000;
/// More than the name of any source has.
const SOURCE_BYTES: usize = 56;

pub(super) fn publish<C: Cluster>(
    cluster: &C,
    files: &mut [EventFile<'_>],
    options: &ImportOptions,
    observer: &dyn Observer,
) -> Result<ImportReport> {
    let skips_bad = options.read.skip_bad;
    let contents = check_files(files, skips_bad, |file| {
        let register = Register::read(cluster, file)?;
        if options.again { Ok(0) } else { register.rows_imported(file) }
    })?;
    prepare_cluster(cluster, &contents)?;

    let mut publisher = Publisher { cluster, observer, skips_bad, tally: Tally::new(skips_bad) };
    let outcome =
        if options.again { publisher.publish_again(files) } else { publisher.publish_new(files) };
    outcome.map_err(|error| error.after(Done::Part { at_least: 0 }))?;
    Ok(publisher.tally.into_report(0))
}

/// Adds the new signals, and tries the largest row on a batch that is never sent.
fn prepare_cluster(cluster: &impl Cluster, contents: &Contents) -> Result<()> {
    let stored = cluster.schema().map_err(cluster_failed)?;
    cluster.extend_schema(&contents.new_signals(&stored)?).map_err(cluster_failed)?;
    let Some(largest) = contents.largest() else { return Ok(()) };
    let trial = cluster.producer().push_from(&"x".repeat(SOURCE_BYTES), u64::MAX, &largest.event);
    trial.map_err(|error| cluster_failed(error).at(largest.place).in_file(&largest.file))
}

struct Publisher<'a, C> {
    cluster: &'a C,
    observer: &'a dyn Observer,
    skips_bad: bool,
    tally: Tally,
}

/// An import that is in its register.
struct Entered {
    number: usize,
    /// What its rows are sent as. Each import is a source of its own.
    source: String,
}

impl<C: Cluster> Publisher<'_, C> {
    /// Sends every row, whatever has been imported before.
    fn publish_again(&mut self, files: &[EventFile<'_>]) -> Result<()> {
        let mut entries = Vec::new();
        for file in files {
            entries.push(self.entry_for(file, 0)?);
        }
        // All are entered first, so that the files that it does not reach, if it is stopped, are owed.
        let mut imports = Vec::new();
        for (file, entry) in files.iter().zip(entries) {
            imports.push(loop {
                if let Some(import) = Register::read(self.cluster, file)?.try_add(entry)? {
                    break import;
                }
            });
        }
        for (file, import) in files.iter().zip(imports) {
            self.send_and_finish(file, &import, 0..file.rows())?;
        }
        Ok(())
    }

    fn publish_new(&mut self, files: &[EventFile<'_>]) -> Result<()> {
        for file in files {
            self.publish_new_rows(file)?;
        }
        Ok(())
    }

    /// Sends whatever imports of the file are owed, and then the rows that none has taken.
    fn publish_new_rows(&mut self, file: &EventFile<'_>) -> Result<()> {
        let mut has_resent = false;
        loop {
            let register = Register::read(self.cluster, file)?;
            let start = register.start(file)?;
            if let Some(number) = start.owed {
                let note = format!(
                    "an import of {} was cut short, so its rows are sent again; each still counts once",
                    file.name()
                );
                self.observer.note(&note.into());
                let rows = register.entries[number].rows_before..start.rows;
                self.send_and_finish(file, &register.entered(number), rows)?;
                has_resent = true;
            } else if start.rows == file.rows() {
                if !has_resent {
                    start.explain(file, self.observer);
                }
                return Ok(());
            } else if let Some(import) = register.try_add(self.entry_for(file, start.rows)?)? {
                start.explain(file, self.observer);
                return self.send_and_finish(file, &import, start.rows..file.rows());
            }
        }
    }

    /// The entry of an import of the rows after the first `rows_before`.
    fn entry_for(&self, file: &EventFile<'_>, rows_before: u64) -> Result<Entry> {
        let mut hasher = RowHasher::default();
        let mut rows = 0;
        file.read(Some(Step::Hashing), |row| {
            rows += 1;
            let is_bad = self.skips_bad && rows > rows_before && file.event(row).is_err();
            hasher.add_row(file, row, is_bad);
            Ok(Flow::Continue)
        })?;
        let consumed = hasher.consumed();
        Ok(Entry { consumed, rows_before, is_owed: consumed.length > 0 })
    }

    fn send_and_finish(
        &mut self,
        file: &EventFile<'_>,
        import: &Entered,
        positions: Range<u64>,
    ) -> Result<()> {
        self.send(file, &import.source, positions)?;
        loop {
            if Register::read(self.cluster, file)?.try_finish(import.number)? {
                return Ok(());
            }
        }
    }

    fn send(&mut self, file: &EventFile<'_>, source: &str, positions: Range<u64>) -> Result<()> {
        let mut producer = self.cluster.producer();
        let mut position = 0;
        file.read(Some(Step::Importing), |row| {
            if positions.contains(&position) {
                match file.event(row) {
                    Ok(mapped) => {
                        producer
                            .push_from(source, position, &mapped.event)
                            .map_err(cluster_failed)?;
                        self.tally.add(&mapped);
                    }
                    Err(error) => self.tally.leave_out(error)?,
                }
            }
            position += 1;
            if position % BATCH_ROWS == 0 {
                producer.commit().map_err(cluster_failed)?;
            }
            Ok(Flow::continue_if(position < positions.end))
        })?;
        producer.commit().map_err(cluster_failed)
    }
}

/// One import in a register.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "StoredEntry", into = "StoredEntry")]
struct Entry {
    consumed: Fingerprint,
    /// The rows that earlier imports had taken.
    rows_before: u64,
    /// Whether it is unfinished.
    is_owed: bool,
}

/// An entry as a JSON array: the length, the hash, the rows before it, and whether it is owed.
type StoredEntry = (u64, u64, u64, bool);

impl From<StoredEntry> for Entry {
    fn from(stored: StoredEntry) -> Self {
        let (length, hash, rows_before, is_owed) = stored;
        Self { consumed: Fingerprint { length, hash }, rows_before, is_owed }
    }
}

impl From<Entry> for StoredEntry {
    fn from(entry: Entry) -> Self {
        (entry.consumed.length, entry.consumed.hash, entry.rows_before, entry.is_owed)
    }
}

/// The imports of files with one key, as they were when the note was read.
struct Register<'a, C: Cluster> {
    cluster: &'a C,
    key: String,
    note: C::Note,
    /// Oldest first.
    entries: Vec<Entry>,
}

impl<'a, C: Cluster> Register<'a, C> {
    fn read(cluster: &'a C, file: &EventFile<'_>) -> Result<Self> {
        let key = format!("import-{}", key_of(file)?);
        let note = cluster.note(&key).map_err(cluster_failed)?;
        let entries = match note.as_ref() {
            [] => Vec::new(),
            json => serde_json::from_slice(json).map_err(|error| {
                cluster_failed(error).context(format_args!("the cluster's note {key}"))
            })?,
        };
        Ok(Self { cluster, key, note, entries })
    }

    /// How many of a file's first rows will not be sent.
    fn rows_imported(&self, file: &EventFile<'_>) -> Result<u64> {
        let start = self.start(file)?;
        Ok(match start.owed {
            Some(number) => self.entries[number].rows_before,
            None => start.rows,
        })
    }

    /// No import can stand in for another here, so any that is owed comes first, however old it is.
    fn start(&self, file: &EventFile<'_>) -> Result<Start> {
        let mut all = Vec::new();
        let mut only_owed = Vec::new();
        for &Entry { consumed, is_owed, .. } in &self.entries {
            all.push(PastImport { consumed, is_owed });
            // With no length, a finished import keeps its number and matches nothing.
            let length = if is_owed { consumed.length } else { 0 };
            only_owed.push(PastImport { consumed: Fingerprint { length, ..consumed }, is_owed });
        }
        let start = Start::find(&only_owed, file)?;
        if start.owed.is_some() { Ok(start) } else { Start::find(&all, file) }
    }

    fn entered(&self, number: usize) -> Entered {
        Entered { number, source: format!("{}/{number}", self.key) }
    }

    /// `None` means that another import has changed the register first.
    fn try_add(mut self, entry: Entry) -> Result<Option<Entered>> {
        let entered = self.entered(self.entries.len());
        self.entries.push(entry);
        Ok(self.try_store()?.then_some(entered))
    }

    /// False means that another import has changed the register first.
    fn try_finish(mut self, number: usize) -> Result<bool> {
        let Some(entry) = self.entries.get_mut(number) else {
            let cause = "the cluster has lost its note of this import";
            return Err(Error::new(ErrorKind::Cluster, cause));
        };
        entry.is_owed = false;
        self.try_store()
    }

    fn try_store(self) -> Result<bool> {
        let json = serde_json::to_vec(&self.entries).map_err(cluster_failed)?;
        self.cluster.replace_note(&self.note, &json).map_err(cluster_failed)
    }
}
