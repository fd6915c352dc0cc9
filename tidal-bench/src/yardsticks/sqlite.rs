//! SQLite, in this process, with every page in its cache.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use rusqlite::Connection;

use crate::measure::Side;
use crate::workload::{self, END, HALF_LIVES, HOUR, MINUTE, View, Workload};

pub const NAME: &str = "SQLite";

fn open(folder: &Path, setup: &str) -> Result<Connection> {
    let sqlite = Connection::open(folder.join("peer.sqlite"))?;
    sqlite.execute_batch(
        "PRAGMA cache_size = -4000000; PRAGMA temp_store = MEMORY; PRAGMA threads = 4;
         PRAGMA locking_mode = EXCLUSIVE",
    )?;
    sqlite.execute_batch(setup)?;
    Ok(sqlite)
}

/// A row for each entity and hour. It is told beforehand when the reads will be, so that it need
/// keep no minutes and fade no scores. `late` counts the events that come later in their hour than
/// the reads do in theirs, which is the part of the hour before that a count of 60 minutes takes.
pub struct Hourly {
    sqlite: Connection,
}

impl Hourly {
    fn create(folder: &Path) -> Result<Self> {
        // Small pages and rare checkpoints both lessen what a transaction writes.
        let setup = "PRAGMA page_size = 1024; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA wal_autocheckpoint = 200000;
             CREATE TABLE hourly (entity INTEGER, hour INTEGER, count INTEGER, late INTEGER,
                 short REAL, middle REAL, long REAL, PRIMARY KEY (entity, hour)) WITHOUT ROWID";
        Ok(Self { sqlite: open(folder, setup)? })
    }

    /// Writes in one transaction, in order of key.
    fn write(&self, mut views: Vec<View>) -> Result<()> {
        views.sort_unstable_by_key(|view| (view.entity as i64, view.time));
        let transaction = self.sqlite.unchecked_transaction()?;
        let mut upsert = self.sqlite.prepare_cached(
            "INSERT INTO hourly VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE SET
                 count = count + ?3, late = late + ?4,
                 short = short + ?5, middle = middle + ?6, long = long + ?7",
        )?;
        for row in views.chunk_by(|a, b| a.entity == b.entity && a.time / HOUR == b.time / HOUR) {
            let times = || row.iter().map(|view| view.time);
            let late = times().filter(|time| time % HOUR / MINUTE > END % HOUR / MINUTE).count();
            let [short, middle, long] = HALF_LIVES.map(|half_life| {
                times().map(|time| workload::fade(END - time, half_life)).sum::<f64>()
            });
            let entity = row[0].entity as i64;
            let hour = row[0].time / HOUR;
            upsert.execute((entity, hour, row.len() as i64, late as i64, short, middle, long))?;
        }
        Ok(transaction.commit()?)
    }

    /// Loads the workload at once, which leaves the pages full.
    pub fn load(workload: &Workload, folder: &Path) -> Result<Self> {
        let hourly = Self::create(folder)?;
        hourly.write(workload.views().collect())?;
        Ok(hourly)
    }

    /// Writes the workload in synced transactions, and gives the events a second.
    pub fn ingest(workload: &Workload, folder: &Path) -> Result<(Self, f64)> {
        let started = Instant::now();
        let hourly = Self::create(folder)?;
        for number in 0..workload.batches() {
            hourly.write(workload.views_of(number).collect())?;
        }
        Ok((hourly, workload.len() as f64 / started.elapsed().as_secs_f64()))
    }

    /// Answers [`FEATURES`](crate::workload::FEATURES), by a prepared statement in one transaction.
    pub fn side(&self) -> Side<'_> {
        let now = END / HOUR;
        let sql = format!(
            "SELECT total(middle), total(CASE hour WHEN {now} THEN count WHEN {now} - 1 THEN late END),
                 total(count) FILTER (WHERE hour > {now} - 24), total(count) FILTER (WHERE hour > {now} - 168)
             FROM hourly WHERE entity = ?"
        );
        Side::new(4, move |candidates, out| {
            let _transaction = self.sqlite.unchecked_transaction()?;
            let mut query = self.sqlite.prepare_cached(&sql)?;
            for (entity, row) in candidates.iter().zip(out.as_chunks_mut::<4>().0) {
                let values: (f64, f64, f64, f64) =
                    query.query_one([entity.get() as i64], |row| row.try_into())?;
                *row = values.into();
            }
            Ok(())
        })
    }
}

/// A row for each event.
pub struct Events {
    sqlite: Connection,
}

impl Events {
    pub fn load(workload: &Workload, folder: &Path) -> Result<Self> {
        let setup =
            "CREATE TABLE events (entity INTEGER, time INTEGER, weight REAL, brand TEXT); BEGIN";
        let sqlite = open(folder, setup)?;
        {
            let mut insert = sqlite.prepare("INSERT INTO events VALUES (?, ?, ?, ?)")?;
            for (n, View { entity, time }) in workload.views().enumerate() {
                insert.execute((entity as i64, time, workload.weight(n), workload::brand(n)))?;
            }
        }
        sqlite.execute_batch("COMMIT")?;
        Ok(Self { sqlite })
    }

    /// SQLite has no `stddev`. A sum of squares is less sound, and its fastest way to one.
    pub fn group_by(&self) -> Result<Vec<f64>> {
        let mut query = self.sqlite.prepare(
            "SELECT count(*), sum(weight), min(weight), max(weight), sum(weight * weight)
             FROM events GROUP BY brand ORDER BY brand",
        )?;
        let rows = query.query_map([], |row| {
            let (count, sum, least, greatest, squares): (f64, f64, f64, f64, f64) =
                row.try_into()?;
            let deviation = ((squares - sum * sum / count) / (count - 1.0)).sqrt();
            Ok([count, sum, least, greatest, deviation])
        })?;
        Ok(rows.collect::<Result<Vec<_>, _>>()?.concat())
    }
}
