//! SQLite, in this process, with every page in its cache.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use rusqlite::Connection;

use crate::measure::Side;
use crate::workload::{self, END, HALF_LIVES, HOUR, MINUTE, Workload};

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
/// keep no minutes and fade no scores.
pub struct Hourly(Connection);

impl Hourly {
    fn create(folder: &Path) -> Result<Self> {
        // Small pages and rare checkpoints both lessen what a transaction writes.
        let setup = "PRAGMA page_size = 1024; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
             PRAGMA wal_autocheckpoint = 200000;
             CREATE TABLE hourly (entity INTEGER, hour INTEGER, count INTEGER, late INTEGER,
                 short REAL, middle REAL, long REAL, PRIMARY KEY (entity, hour)) WITHOUT ROWID";
        open(folder, setup).map(Self)
    }

    /// One transaction, in order of key.
    fn write(&self, mut facts: Vec<(u64, i64)>) -> Result<()> {
        facts.sort_unstable_by_key(|&(entity, time)| (entity as i64, time));
        let transaction = self.0.unchecked_transaction()?;
        let mut upsert = self.0.prepare_cached(
            "INSERT INTO hourly VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE SET
                 count = count + ?3, late = late + ?4,
                 short = short + ?5, middle = middle + ?6, long = long + ?7",
        )?;
        for same in facts.chunk_by(|a, b| a.0 == b.0 && a.1 / HOUR == b.1 / HOUR) {
            let times = || same.iter().map(|&(_, time)| time);
            let late = times().filter(|time| time % HOUR / MINUTE > END % HOUR / MINUTE).count();
            let [short, middle, long] = HALF_LIVES.map(|half_life| {
                times().map(|time| workload::fade(END - time, half_life)).sum::<f64>()
            });
            let (entity, hour) = (same[0].0 as i64, same[0].1 / HOUR);
            upsert.execute((entity, hour, same.len() as i64, late as i64, short, middle, long))?;
        }
        Ok(transaction.commit()?)
    }

    /// Loads the workload at once, which leaves the pages full.
    pub fn load(workload: &Workload, folder: &Path) -> Result<Self> {
        let hourly = Self::create(folder)?;
        hourly.write(workload.facts().collect())?;
        Ok(hourly)
    }

    /// Writes the workload in synced transactions, and gives the events a second.
    pub fn ingest(workload: &Workload, folder: &Path) -> Result<(Self, f64)> {
        let (started, hourly) = (Instant::now(), Self::create(folder)?);
        for number in 0..workload.batches() {
            hourly.write(workload.facts_of(number).collect())?;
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
            let (_transaction, mut query) =
                (self.0.unchecked_transaction()?, self.0.prepare_cached(&sql)?);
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
pub struct Events(Connection);

impl Events {
    pub fn load(workload: &Workload, folder: &Path) -> Result<Self> {
        let setup =
            "CREATE TABLE events (entity INTEGER, time INTEGER, weight REAL, brand TEXT); BEGIN";
        let sqlite = open(folder, setup)?;
        {
            let mut insert = sqlite.prepare("INSERT INTO events VALUES (?, ?, ?, ?)")?;
            for (n, (entity, time)) in workload.facts().enumerate() {
                insert.execute((entity as i64, time, workload.weight(n), workload::brand(n)))?;
            }
        }
        sqlite.execute_batch("COMMIT")?;
        Ok(Self(sqlite))
    }

    /// It has no `stddev`. A sum of squares is less sound, and its fastest way to one.
    pub fn group_by(&self) -> Result<Vec<f64>> {
        let mut query = self.0.prepare(
            "SELECT count(*), sum(weight), min(weight), max(weight), sum(weight * weight)
             FROM events GROUP BY brand ORDER BY brand",
        )?;
        let rows = query.query_map([], |row| {
            let (count, sum, least, greatest, squares): (f64, f64, f64, f64, f64) =
                row.try_into()?;
            Ok([
                count,
                sum,
                least,
                greatest,
                ((squares - sum * sum / count) / (count - 1.0)).sqrt(),
            ])
        })?;
        Ok(rows.collect::<Result<Vec<_>, _>>()?.concat())
    }
}
