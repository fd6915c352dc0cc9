//! Putting a file's rows as records.
//!
//! Only the last row of each entity is put, so that putting the same file again changes nothing. If
//! the rows have times, that is the last of each entity and time.

use std::collections::{HashMap, HashSet};
use std::fmt;

use tidal::{Db, Entity, Record, Timestamp, Written};

use super::batches::Batches;
use super::cluster::{Cluster, Producer, cluster_failed};
use crate::formats::Flow;
use crate::mapping::{BadRows, RecordFile, RecordRow, doubtful_times_note};
use crate::options::PutOptions;
use crate::report::{Done, Message, Observer, Result, Setting, Step, counted, message};
use crate::source::Input;

/// A file of records whose rows have all been tried, and that is ready to be written.
///
/// ```
/// use tidal::{Db, Schema};
/// use tidal_io::{Input, Put, PutOptions};
///
/// let db = Db::builder().schema(Schema::builder().build()?).in_memory()?;
/// let products = Input::reader("products.csv", "sku,price\nlamp,19.9\ndesk,120\n".as_bytes());
///
/// let report = Put::open(products, &PutOptions::new(["sku"]), &())?.write(&db)?;
/// assert_eq!(report.inserted, 2);
/// assert!(db.record(tidal::DEFAULT_KIND, "lamp")?.is_some());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Put<'a> {
    file: RecordFile<'a>,
    checked: CheckedRows,
    skips_bad: bool,
    observer: &'a dyn Observer,
}

/// What a [`Put`] did.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct PutReport {
    /// How many records were put: one for each entity.
    pub records: u64,
    /// How many versions of them were put, if the rows have times. Otherwise it is 0.
    pub versions: u64,
    /// How many of the records were new. A cluster does not say, and then it is 0.
    pub inserted: u64,
    /// How many took the place of a different record. A cluster does not say, and then it is 0.
    pub replaced: u64,
    /// How many rows were left out because they cannot be read.
    pub skipped: u64,
    /// What was left out, and why.
    pub notes: Vec<Message>,
}

struct CheckedRows {
    /// For each version, the number of its last row among the good rows.
    last_rows: HashMap<Version, u64>,
    good_rows: u64,
    doubtful_times: u64,
    bad_rows: BadRows,
    ends_with_totals: bool,
}

impl CheckedRows {
    /// How many rows passed the caller's condition, good and bad.
    fn rows(&self) -> u64 {
        self.good_rows + self.bad_rows.count()
    }

    fn entities(&self) -> HashSet<&Entity> {
        self.last_rows.keys().map(|version| &version.entity).collect()
    }

    fn refuse_any_bad(mut self, file: &RecordFile<'_>) -> Result<Self> {
        // A check that has stopped early has not counted the good rows.
        let rows = if self.bad_rows.are_enough_to_refuse() { file.rows() } else { self.rows() };
        self.bad_rows = self.bad_rows.refuse_any(rows)?;
        Ok(self)
    }
}

/// Of rows that agree in this, only the last is put.
#[derive(PartialEq, Eq, Hash)]
struct Version {
    entity: Entity,
    time: Option<Timestamp>,
}

impl Version {
    fn of(record: &Record) -> Self {
        Self { entity: record.entity().clone(), time: record.given_time() }
    }
}

impl<'a> Put<'a> {
    /// Reads the file through, and refuses it if a row is bad and may not be skipped.
    pub fn open(input: Input, options: &PutOptions, observer: &'a dyn Observer) -> Result<Self> {
        let skips_bad = options.read.skip_bad;
        let mut file = RecordFile::open(input, options, observer)?;
        let mut checked = check(&file, skips_bad)?;
        if skips_bad && checked.bad_rows.count() > 0 {
            file.retype_without_bad_rows()?;
            checked = check(&file, skips_bad)?;
        }
        file.describe();
        let checked = checked.refuse_any_bad(&file)?;
        Ok(Self { file, checked, skips_bad, observer })
    }

    /// Writes the records to a database. They are as durable as its other writes. A field takes the
    /// type that it has in the kind's other records, where its cells allow that.
    pub fn write(mut self, db: &Db) -> Result<PutReport> {
        if self.file.follow_stored_ids(db)? {
            self.checked = check(&self.file, self.skips_bad)?.refuse_any_bad(&self.file)?;
        }
        let last_rows = &self.checked.last_rows;
        let with_versions = self.file.has_versions().then(|| self.checked.entities());
        self.file.follow_stored_types(db, move |entity| match &with_versions {
            Some(entities) => entities.contains(&entity),
            None => last_rows.contains_key(&Version { entity, time: None }),
        })?;

        self.observer.writing_started();
        let mut written = Written::default();
        let outcome = Batches::write(db, self.observer, &mut written, |batches| {
            self.for_each_last_row(|row| {
                batches.open_batch().put(row.record);
                batches.count_row(row.bytes);
                if batches.is_full() {
                    batches.send()?;
                }
                Ok(())
            })?;
            batches.send()
        });
        let at_least = (written.inserted + written.replaced + written.versions) as u64;
        outcome.map_err(|error| error.after(Done::Part { at_least }))?;
        Ok(self.report(written))
    }

    /// Sends the records to a cluster.
    pub fn publish(self, cluster: &impl Cluster) -> Result<PutReport> {
        let mut producer = cluster.producer();
        self.for_each_last_row(|row| producer.put(&row.record).map_err(cluster_failed))
            .and_then(|()| producer.commit().map_err(cluster_failed))
            .map_err(|error| error.after(Done::Part { at_least: 0 }))?;
        Ok(self.report(Written::default()))
    }

    fn for_each_last_row(&self, mut put: impl FnMut(RecordRow) -> Result<()>) -> Result<()> {
        let mut good_rows = 0;
        self.file.read(Step::Putting, |row| {
            // The check has counted the bad rows.
            let Ok(row) = row else { return Ok(Flow::Continue) };
            good_rows += 1;
            if self.checked.last_rows.get(&Version::of(&row.record)) == Some(&good_rows) {
                put(row)?;
            }
            Ok(Flow::Continue)
        })
    }

    fn report(&self, written: Written) -> PutReport {
        let CheckedRows { last_rows, good_rows, doubtful_times, bad_rows, ends_with_totals } =
            &self.checked;
        let rows_put = last_rows.len() as u64;
        let mut records = rows_put;
        let mut versions = 0;
        if self.file.has_versions() {
            records = self.checked.entities().len() as u64;
            versions = rows_put;
        }

        let mut notes = Vec::from_iter(bad_rows.note());
        let failed = self.file.rows().saturating_sub(self.checked.rows());
        if failed > 0 {
            let left_out = format!("left out {} that did not pass ", counted(failed, "row"));
            notes.push(message!(left_out, Setting::Filter(None)));
        }
        if *ends_with_totals {
            let doubt = "the last row looks like one of totals, and was put as a record; ";
            notes.push(message!(doubt, Setting::Filter(None), " can leave it out"));
        }
        if *good_rows > rows_put {
            let rows = counted(good_rows - rows_put, "row");
            let left_out = format!("left out {rows} whose entity has a later row");
            notes.push(if self.file.has_versions() {
                message!(left_out, " with the same time")
            } else {
                message!(left_out, "; with ", Setting::Time, " each row is a version")
            });
        }
        if *doubtful_times > 0 {
            notes.push(doubtful_times_note(*doubtful_times).into());
        }
        PutReport {
            records,
            versions,
            inserted: written.inserted as u64,
            replaced: written.replaced as u64,
            skipped: self.checked.bad_rows.count(),
            notes,
        }
    }
}

impl fmt::Debug for Put<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Put").field("file", &self.file.name()).finish_non_exhaustive()
    }
}

fn check(file: &RecordFile<'_>, skips_bad: bool) -> Result<CheckedRows> {
    let mut checked = CheckedRows {
        last_rows: HashMap::new(),
        good_rows: 0,
        doubtful_times: 0,
        bad_rows: BadRows::new(skips_bad),
        ends_with_totals: false,
    };
    file.read(Step::Checking, |row| match row {
        Ok(row) => {
            checked.good_rows += 1;
            checked.doubtful_times += u64::from(row.has_doubtful_time);
            checked.ends_with_totals = row.may_be_totals;
            checked.last_rows.insert(Version::of(&row.record), checked.good_rows);
            Ok(Flow::Continue)
        }
        Err(error) => Ok(checked.bad_rows.add(error)),
    })?;
    Ok(checked)
}
