//! The cluster's numbered log of *changes*: what a database does to all its partitions at once.
//!
//! Filling a derived signal is one, and so is an erasure, whose entity may be in the keys of any
//! partition. What either does depends on which messages came before it. So a change is first stored
//! here, and then given a place in each partition by a [marker](crate::wire::Marker).
//!
//! ```text
//! changes       1 erase ann    2 fill taste    3 erase bob
//! partition 0   ──────E────────────M2──────────────M3──────▶     E   an erasure of version 1
//! partition 1   ───────────────────────────────M3────M2────▶     M3  stands for 1, 2 and 3
//! ```
//!
//! Until there is a derived signal, an erasure has no marker, and is a message in its entity's
//! partition alone. That keeps the streams as the first release wrote them. It is stored here all the
//! same, so that every follower knows of it by the first backfill.
//!
//! Invariants:
//! - Each change is a key of the meta stream that is written once, and the numbers have no gap.
//! - A marker is published only after its change is stored, and by anyone, any number of times.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use tidal::Timestamp;

use crate::error::{Error, Result};
use crate::link::Link;
use crate::wire::{MAX_FUTURE, Marker};

#[derive(Debug, Clone)]
pub(crate) struct Change {
    /// From 1.
    pub(crate) number: u64,
    pub(crate) id: u64,
    /// From here on, followers have the derived signals among this many of the config's signals.
    pub(crate) signals: usize,
    /// A change that erases nothing fills the signals that are new.
    pub(crate) erased: Option<Erased>,
    /// The meta stream's timestamp for it.
    pub(crate) stamped: Timestamp,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Erased {
    pub(crate) kind: String,
    pub(crate) entity: u64,
}

#[derive(Serialize, Deserialize)]
struct StoredChange {
    id: u64,
    signals: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    erased: Option<Erased>,
}

impl Change {
    /// Whether it has markers of its own, as each has from the first derived signal on.
    pub(crate) fn is_marked(&self) -> bool {
        self.signals > 0
    }

    pub(crate) fn marker(&self) -> Marker {
        Marker { number: self.number, id: self.id }
    }

    /// The latest time that an event can have which was written before it.
    pub(crate) fn erases_through(&self) -> Timestamp {
        self.stamped.saturating_add(MAX_FUTURE)
    }
}

pub(crate) struct ChangeLog<'a> {
    link: &'a Link,
    /// The number of a change that is known to be stored, or 0.
    known: &'a AtomicU64,
}

impl<'a> ChangeLog<'a> {
    pub(crate) fn new(link: &'a Link, known: &'a AtomicU64) -> Self {
        Self { link, known }
    }

    pub(crate) async fn get(&self, number: u64) -> Result<Option<Change>> {
        let Some(stored) = self.link.get_meta(&key(number)).await? else { return Ok(None) };
        let StoredChange { id, signals, erased } =
            serde_json::from_slice(&stored.bytes).map_err(|error| unreadable(number, &error))?;
        self.known.fetch_max(number, Relaxed);
        Ok(Some(Change { number, id, signals, erased, stamped: stored.stamped }))
    }

    /// A change that is known to be stored. A leader that is new or cut off may not show it yet.
    pub(crate) async fn require(&self, number: u64) -> Result<Change> {
        let missing = || Error::unavailable(format!("read change {number}"), "it is not there");
        self.get(number).await?.ok_or_else(missing)
    }

    /// Finds the end by an exponential search from the last that is known.
    pub(crate) async fn last(&self) -> Result<Option<Change>> {
        let mut number = self.known.load(Relaxed);
        let mut step = 1;
        loop {
            if self.get(number.saturating_add(step)).await?.is_some() {
                number += step;
                step *= 2;
            } else if step > 1 {
                step /= 2;
            } else if number == 0 {
                return Ok(None);
            } else {
                return self.require(number).await.map(Some);
            }
        }
    }

    pub(crate) async fn add_erasure(&self, erased: &Erased) -> Result<Change> {
        loop {
            let last = self.last().await?;
            let signals = last.as_ref().map_or(0, |last| last.signals);
            if let Some(added) = self.try_add(last, signals, Some(erased.clone())).await? {
                return Ok(added);
            }
        }
    }

    /// Returns a change after which followers have the derived signals among the first `signals`. It
    /// adds one if there is none.
    pub(crate) async fn fill_through(&self, signals: usize) -> Result<Change> {
        loop {
            let change = match self.last().await? {
                Some(last) if last.signals >= signals => Some(last),
                last => self.try_add(last, signals, None).await?,
            };
            if let Some(change) = change {
                return Ok(change);
            }
        }
    }

    /// Adds the change after `last`, unless someone else has.
    async fn try_add(
        &self,
        last: Option<Change>,
        signals: usize,
        erased: Option<Erased>,
    ) -> Result<Option<Change>> {
        let number = last.map_or(0, |last| last.number) + 1;
        // Any reader of JSON holds 53 bits exactly.
        let stored = StoredChange { id: fastrand::u64(..1 << 53), signals, erased };
        let json = serde_json::to_vec(&stored).map_err(|error| unreadable(number, &error))?;
        if !self.link.swap_meta(&key(number), 0, &json).await? {
            return Ok(None);
        }
        self.require(number).await.map(Some)
    }
}

fn key(number: u64) -> String {
    format!("change.{number}")
}

fn unreadable(number: u64, cause: &serde_json::Error) -> Error {
    Error::invalid(format!("the cluster's change {number} is not one that Tidal wrote: {cause}"))
}
