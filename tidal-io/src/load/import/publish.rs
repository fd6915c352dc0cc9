//! Importing into a cluster.
//!
//! Partitions take their shares of a file at different moments, so no cursor can say how far it has
//! got. Instead an import is entered in a register, one of the cluster's notes, before it starts, and
//! each row goes out with its position. An unfinished import is sent again whole, and followers leave
//! out what they have had.

use std::ops::Range;

use super::check::{Contents, Findings, check_files};
use super::explain::{Explainer, Presence};
use super::flags::Flags;
use super::history::{Keys, RowHasher};
use super::past::{Likeness, Mode, Past};
use super::register::{Entered, Entry, Found, Register};
use super::signals::StoredSignals;
use super::tally::{ImportReport, Tally};
use crate::formats::Flow;
use crate::load::cluster::{Cluster, Producer, cluster_failed};
use crate::mapping::EventFile;
use crate::options::ImportOptions;
use crate::report::{Done, Error, Observer, Result, Setting, Step, message};

const BATCH_ROWS: u64 = 20_000;
/// More than the name of any source has.
const SOURCE_BYTES: usize = 56;

pub(super) fn publish<C: Cluster>(
    cluster: &C,
    files: &mut [EventFile<'_>],
    options: &ImportOptions,
    observer: &dyn Observer,
) -> Result<ImportReport> {
    let mode = Mode::asked_for(options);
    if let Mode::OnlyNew | Mode::Replace = mode {
        return Err(Error::invalid(message!(
            if options.replace { Setting::Replace } else { Setting::OnlyNew },
            " works on stored events, which only a cluster's followers have; give the events ids with ",
            Setting::Id,
            ", and the followers leave out recent repeats",
        )));
    }
    let flags = Flags::of(options);
    let mut all_keys = Vec::new();
    let mut pasts = Vec::new();
    for file in &*files {
        let keys = Keys::of(file, options)?;
        let unsent = if options.again {
            Register::read(cluster, &keys.own)?;
            0
        } else {
            Standing::read(cluster, file, &keys, flags)?.rows_not_to_send()
        };
        pasts.push(Past::after(unsent, mode));
        all_keys.push(keys);
    }
    let skips_bad = options.read.skip_bad;
    let pasts = Vec::from_iter(&pasts);
    let contents = check_files(files, &pasts, &StoredSignals::default(), skips_bad, None)?;
    prepare_cluster(cluster, &contents)?;

    let tally = Tally::new(skips_bad);
    let explainer = Explainer::new(observer);
    let mut publisher = Publisher { cluster, observer, flags, skips_bad, tally, explainer };
    let outcome = if options.again {
        publisher.publish_again(files, &all_keys)
    } else {
        files
            .iter()
            .zip(&all_keys)
            .try_for_each(|(file, keys)| publisher.publish_new_rows(file, keys))
    };
    outcome.map_err(|error| error.after(Done::Part { at_least: 0 }))?;
    publisher.explainer.finish();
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

/// What a cluster's registers say of one file.
struct Standing<'a, C: Cluster> {
    register: Register<'a, C>,
    /// No import can stand in for another here, so any that is owed comes first, however old it is.
    owed: Option<Found<'a>>,
    past: Past,
    likeness: Option<Likeness>,
}

impl<'a, C: Cluster> Standing<'a, C> {
    fn read(cluster: &'a C, file: &EventFile<'_>, keys: &'a Keys, flags: Flags) -> Result<Self> {
        let register = Register::read(cluster, &keys.own)?;
        let mut found = Vec::new();
        if let Some(key) = &keys.former {
            found = Register::read(cluster, key)?.find(file, |entry| entry.flags.is_none())?;
        }
        found.extend(register.find(file, |_| true)?);

        let took_all =
            |found: &&Found<'_>| found.entry.flags.is_none_or(|old| old.takes_all_of(flags));
        let longest = found.iter().filter(took_all).max_by_key(|found| found.rows);
        let mut past = Past::after(longest.map_or(0, |found| found.rows), Mode::Plain);
        past.was_cut = longest.is_some_and(|found| found.was_cut);
        past.has_namesake = found.is_empty() && register.has_imports();
        let differs = longest.and_then(|found| found.entry.flags).is_some_and(|old| old != flags);

        for other in &found {
            let old_filter = other.entry.flags.unwrap_or(flags.without_filter()).filter;
            if old_filter != flags.filter && other.entry.is_owed {
                return Err(cut_short_with_another_filter().in_file(file.name()));
            }
            if other.rows > past.consumed {
                return Err(sent_with_another_filter().in_file(file.name()));
            }
        }
        let owed = found.into_iter().rfind(|found| found.entry.is_owed);
        Ok(Self { register, owed, past, likeness: differs.then_some(Likeness::Other) })
    }

    fn rows_not_to_send(&self) -> u64 {
        self.owed.as_ref().map_or(self.past.consumed, |owed| owed.entry.rows_before)
    }
}

fn cut_short_with_another_filter() -> Error {
    let advice = " was cut short; finish that one first, with the flags that it had";
    Error::invalid(message!("an import of it with another ", Setting::Filter(None), advice))
}

fn sent_with_another_filter() -> Error {
    Error::invalid(message!(
        "it has been imported with another ",
        Setting::Filter(None),
        ", and a cluster cannot say which rows it has; if none of these were among those, give ",
        Setting::Again,
    ))
}

struct Publisher<'a, C> {
    cluster: &'a C,
    observer: &'a dyn Observer,
    flags: Flags,
    skips_bad: bool,
    tally: Tally,
    explainer: Explainer<'a>,
}

impl<C: Cluster> Publisher<'_, C> {
    /// Sends every row, whatever has been imported before.
    fn publish_again(&mut self, files: &[EventFile<'_>], all_keys: &[Keys]) -> Result<()> {
        let mut entries = Vec::new();
        for file in files {
            entries.push(self.entry_for(file, 0)?);
        }
        // All are entered first, so that the files that it does not reach, if it is stopped, are owed.
        let mut imports = Vec::new();
        for (keys, entry) in all_keys.iter().zip(entries) {
            imports.push(loop {
                if let Some(import) = Register::read(self.cluster, &keys.own)?.try_add(entry)? {
                    break import;
                }
            });
        }
        for (file, import) in files.iter().zip(imports) {
            self.send_and_finish(file, &import, 0..file.rows())?;
        }
        Ok(())
    }

    /// Sends whatever imports of the file are owed, and then the rows that none has taken.
    fn publish_new_rows(&mut self, file: &EventFile<'_>, keys: &Keys) -> Result<()> {
        let mut has_resent = false;
        loop {
            let Standing { register, owed, past, likeness } =
                Standing::read(self.cluster, file, keys, self.flags)?;
            let findings = Findings { likeness, ..Findings::default() };
            if let Some(owed) = owed {
                let note = format!(
                    "an import of {} was cut short, so its rows are sent again; each still counts once",
                    file.name()
                );
                self.observer.note(&note.into());
                self.send_and_finish(file, &owed.entered, owed.entry.rows_before..owed.rows)?;
                has_resent = true;
            } else if past.consumed == file.rows() {
                if !has_resent {
                    self.explainer.explain(file, &past, &findings, Presence::Missing(0));
                }
                return Ok(());
            } else if let Some(import) = register.try_add(self.entry_for(file, past.consumed)?)? {
                self.explainer.explain(file, &past, &findings, Presence::Missing(0));
                return self.send_and_finish(file, &import, past.consumed..file.rows());
            }
        }
    }

    /// The entry of an import of the rows after the first `rows_before`.
    fn entry_for(&self, file: &EventFile<'_>, rows_before: u64) -> Result<Entry> {
        let mut hasher = RowHasher::default();
        let mut rows = 0;
        file.read(Some(Step::Hashing), |row| {
            rows += 1;
            let may_be_bad = self.skips_bad && rows > rows_before && file.sheet().passes(row);
            hasher.add_row(file, row, may_be_bad && file.event(row).is_err());
            Ok(Flow::Continue)
        })?;
        let consumed = hasher.consumed();
        Ok(Entry { consumed, rows_before, is_owed: consumed.length > 0, flags: Some(self.flags) })
    }

    fn send_and_finish(
        &mut self,
        file: &EventFile<'_>,
        import: &Entered<'_>,
        positions: Range<u64>,
    ) -> Result<()> {
        self.send(file, &import.source(), positions)?;
        import.finish(self.cluster)
    }

    fn send(&mut self, file: &EventFile<'_>, source: &str, positions: Range<u64>) -> Result<()> {
        let mut producer = self.cluster.producer();
        let mut position = 0;
        file.read(Some(Step::Importing), |row| {
            if positions.contains(&position) {
                match file.sheet().passes(row).then(|| file.event(row)) {
                    Some(Ok(mapped)) => {
                        producer
                            .push_from(source, position, &mapped.event)
                            .map_err(cluster_failed)?;
                        self.tally.add(file, &mapped);
                    }
                    Some(Err(error)) => self.tally.leave_out(error)?,
                    None => self.tally.filter_out(),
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
