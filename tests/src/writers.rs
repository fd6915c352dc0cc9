//! The workload of the tests that kill a process or fill its disk: several writers, each of which
//! commits numbered batches. What must be stored follows from the last number of each.

use tidal::{Batch, Db, Error, Event, Record, Schema, Signal, Timestamp};

/// The number of writers.
pub const WRITERS: u64 = 3;
/// The number of entities that each writer has to itself.
pub const ENTITIES: u64 = 8;

/// The query of the view `seen`.
pub const SEEN: &str = "SELECT entity, count(*) AS n FROM events GROUP BY entity";
/// The query of the view `batches`.
pub const BATCHES: &str =
    "SELECT sum(batch) AS n, max(batch), count(*) + sum(updates) FROM records";

/// Creates the two views and the derived signal `shares`, unless the database has them. That adds up
/// the numbers of each writer's batches, as the versions of its record give them.
pub fn prepare(db: &Db) -> Result<(), Error> {
    let shares = Signal::new("shares").derived_from(["view"]).by(["writer", "entity"]);
    db.extend_schema(&Schema::builder().signal(shares.weight("writer.batch")).build()?)?;
    db.sql(format!("CREATE MATERIALIZED VIEW IF NOT EXISTS seen AS {SEEN}")).run()?;
    db.sql(format!("CREATE MATERIALIZED VIEW IF NOT EXISTS batches AS {BATCHES}")).run()?;
    Ok(())
}

/// A writer's batches are an hour apart, so that days roll up and expire as they go.
pub fn time_of(batch: u64) -> Timestamp {
    Timestamp::from_nanos(batch as i64 * 3_600_000_000_000)
}

/// Commits a writer's next batch, and returns its number. The first is 1.
pub fn commit_next(db: &Db, writer: u64) -> Result<u64, Error> {
    let number = db.cursor(&writer.to_string())?.unwrap_or(0) + 1;
    db.commit(batch(writer, number))?;
    Ok(number)
}

/// One event for each of the writer's entities and one for an entity that all share, with a record
/// and a cursor.
fn batch(writer: u64, number: u64) -> Batch {
    let time = time_of(number);
    let mut batch = Batch::new();
    for nth in 0..ENTITIES {
        batch.push(Event::new("view", writer * ENTITIES + nth).at(time));
    }
    let shared = Event::new("view", "shared").id(format!("{writer}.{number}"));
    batch.push(shared.at(time).field("writer", writer as i64));
    batch.put(Record::new(writer).kind("writer").field("batch", number as i64).at(time));
    batch.set_cursor(writer.to_string(), number);
    batch
}
