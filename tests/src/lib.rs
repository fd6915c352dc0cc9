//! The workloads that tests share with the programs that they run, and the code samples of the docs.

pub mod showcase;

use tidal::{Batch, Event, Record, Timestamp};

/// The victim's writers.
pub const WRITERS: u64 = 3;
/// The entities that each has to itself.
pub const ENTITIES: u64 = 8;

/// The victim's views.
pub const VIEWS: [(&str, &str); 2] = [
    ("seen", "SELECT entity, count(*) AS n FROM events GROUP BY entity"),
    ("batches", "SELECT sum(batch) AS n, max(batch), count(*) + sum(updates) FROM records"),
];

/// A writer's batches are an hour apart, so that days roll up and expire as they go.
pub fn time_of(batch: u64) -> Timestamp {
    Timestamp::from_nanos(batch as i64 * 3_600_000_000_000)
}

/// One event for each of the writer's entities and one for an entity that all share, with a record
/// and a cursor.
pub fn batch(writer: u64, number: u64) -> Batch {
    let own = (0..ENTITIES).map(|nth| Event::new("view", writer * ENTITIES + nth));
    let shared = Event::new("view", "shared").id(format!("{writer}.{number}"));
    let mut batch: Batch = own.chain([shared]).map(|event| event.at(time_of(number))).collect();
    batch.put(Record::new(writer).kind("writer").field("batch", number as i64));
    batch.set_cursor(writer.to_string(), number);
    batch
}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/tutorial.md")]
struct Tutorial;

#[cfg(doctest)]
#[doc = include_str!("../../docs/embedding.md")]
struct Embedding;

#[cfg(doctest)]
#[doc = include_str!("../../docs/aggregates.md")]
struct Aggregates;

#[cfg(doctest)]
#[doc = include_str!("../../docs/training.md")]
struct Training;

#[cfg(doctest)]
#[doc = include_str!("../../docs/http.md")]
struct Http;

#[cfg(doctest)]
#[doc = include_str!("../../docs/deployment.md")]
struct Deployment;
