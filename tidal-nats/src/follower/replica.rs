//! A follower's database, and the cursors in which it keeps how far it is.
//!
//! Invariant: a message's changes and its sequence are committed in one batch. So however the
//! process ends, the database has a prefix of each partition's stream and knows which, and each
//! message counts exactly once.
//!
//! An erasure or a backfill cannot be part of a batch, so its cursor is committed after it. If the
//! process dies in between, doing it again changes nothing.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use tidal::{Batch, Db, DbBuilder, Dedup, Durability, EntityId, Schema, Timestamp};
use tokio::sync::watch;

use super::decode::{Decoded, Message, Refusal, cursor_name, decode};
use crate::changes::{Change, Erased};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::wire::Marker;

/// The cursor that holds the id of the cluster.
const CLUSTER_CURSOR: &str = "tidal.nats/cluster";
/// The cursor that holds the number of the last change that has been made.
const CHANGE_CURSOR: &str = "tidal.nats/change";
/// The cursor of each partition that holds the last change that was begun while it was followed.
const BEGUN: &str = "change";
// The cursors of each partition, which hold the fields of `Applied`.
const SEQUENCE: &str = "sequence";
const STAMP: &str = "stamp";
const SKIPPED: &str = "skipped";

pub(super) struct Replica {
    db: Db,
    /// The newest config whose plain signals the database has.
    config: watch::Sender<Arc<Config>>,
}

/// How much of a partition's stream a database has. Before the first message, all of it is 0.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Applied {
    /// The last message that was applied or skipped.
    pub(super) sequence: u64,
    /// That message's timestamp, by which it is known again.
    pub(super) stamped: Timestamp,
    /// How many messages have been skipped as bad.
    pub(super) skipped: u64,
}

/// What came of a message that was not refused.
pub(super) enum Step {
    Applied(Applied),
    /// It marks a change that has yet to be made. It is to be applied again after that.
    Waits(Marker),
}

/// Whether a database is a follower's, or a backup of one. Such a database may have only some
/// partitions, and writing to it makes it differ from the other replicas.
pub fn is_follower(db: &Db) -> Result<bool> {
    Ok(db.cursor(CLUSTER_CURSOR)?.is_some())
}

impl Replica {
    pub(super) fn open(builder: DbBuilder, path: &Path, config: Arc<Config>) -> Result<Self> {
        let db = builder
            // The stream has whatever a power cut takes, and the cursors go back with the data.
            .durability(Durability::Batched)
            .trust_event_times()
            .dedup(Dedup::Id)
            .stored_dedup_capacity()
            // The cluster's schema waits until the folder is known to be the cluster's.
            .schema(Schema::builder().build()?)
            .open(path)?;
        claim(&db, path, config.id())?;
        db.set_retention(config.schema().retention())?;
        db.extend_schema(&config.plain_schema()?)?;
        Ok(Self { db, config: watch::Sender::new(config) })
    }

    pub(super) fn db(&self) -> &Db {
        &self.db
    }

    /// Gives the database the plain signals of a config, if that is newer than its own. Derived ones
    /// wait for their change.
    pub(super) fn adopt(&self, config: Arc<Config>) -> Result<()> {
        if !config.is_newer_than(&self.config.borrow()) {
            return Ok(());
        }
        self.db.extend_schema(&config.plain_schema()?)?;
        // Another thread may have adopted a still newer one meanwhile.
        self.config.send_modify(|own| {
            if config.is_newer_than(own) {
                *own = config;
            }
        });
        Ok(())
    }

    pub(super) fn applied(&self, partition: u16) -> Result<Applied> {
        let read = |name| self.cursor(&cursor_name(partition, name));
        Ok(Applied {
            sequence: read(SEQUENCE)?,
            stamped: Timestamp::from_nanos(read(STAMP)? as i64),
            skipped: read(SKIPPED)?,
        })
    }

    /// The number of the last change that has been made, or 0.
    pub(super) fn last_change(&self) -> Result<u64, tidal::Error> {
        Ok(self.db.cursor(CHANGE_CURSOR)?.unwrap_or(0))
    }

    /// Refuses a partition that was not followed when a change was made. The change cannot be made
    /// again for that partition alone.
    pub(super) fn check_has_every_change(&self, followed: &BTreeSet<u16>) -> Result<()> {
        let partitions = 0..self.config.borrow().partitions();
        let begun = partitions.map(|partition| self.cursor(&cursor_name(partition, BEGUN)));
        let begun = begun.collect::<Result<Vec<_>>>()?;
        let last = begun.iter().copied().max().unwrap_or(0);
        match followed.iter().find(|&&partition| begun[usize::from(partition)] < last) {
            Some(&partition) => Err(Error::OutOfStep {
                partition,
                reason: "the folder has filled a derived signal or erased an entity without it"
                    .to_owned(),
            }),
            None => Ok(()),
        }
    }

    /// Makes the next change. Each of the followed partitions must be waiting at its marker.
    pub(super) fn make(&self, change: &Change, followed: impl Iterator<Item = u16>) -> Result<()> {
        debug_assert_eq!(change.number, self.last_change()? + 1);
        let mut begun = Batch::new();
        for partition in followed {
            begun.set_cursor(cursor_name(partition, BEGUN), change.number);
        }
        self.db.commit(begun)?;

        if let Some(Erased { kind, entity }) = &change.erased {
            // One with no marker has removed what there was, at its own place in the log.
            if change.is_marked() {
                self.db.erase_of_kind(kind, *entity)?;
            }
            self.db.set_erased_through(kind, *entity, change.erases_through())?;
        } else {
            let config = self.config.borrow().clone();
            self.db.extend_schema(&config.derived_schema(change.signals)?)?;
        }
        let mut made = Batch::new();
        made.set_cursor(CHANGE_CURSOR, change.number);
        self.db.commit(made)?;
        Ok(())
    }

    /// Commits all of a message together with its sequence, or nothing.
    pub(super) fn apply(&self, message: &Message<'_>, before: Applied) -> Result<Step, Refusal> {
        debug_assert_eq!(message.sequence, before.sequence + 1);
        let config = self.config.borrow().clone();
        let batch = match decode(&self.db, &config, message)? {
            Decoded::Write(batch) => batch,
            Decoded::Erase { kind, entity } => {
                self.erase_in_one_partition(kind, entity)?;
                Batch::new()
            }
            Decoded::Marker(marker) if marker.number > self.last_change()? => {
                return Ok(Step::Waits(marker));
            }
            Decoded::Marker(_) => Batch::new(),
        };
        Ok(Step::Applied(self.commit(batch, message, before.skipped)?))
    }

    /// Only the followers of one partition hear of such an erasure, so it must leave no trace in
    /// the keys of another, now or in a backfill.
    fn erase_in_one_partition(&self, kind: &str, entity: EntityId) -> Result<(), Refusal> {
        if self.last_change()? > 0 {
            let reason =
                "the cluster has derived signals, and its erasure is for one partition alone";
            return Err(Refusal::Bad(reason.to_owned()));
        }
        self.db.erase_of_kind(kind, entity)?;
        Ok(self.db.set_erased_through(kind, entity, Timestamp::MIN)?)
    }

    /// Moves past a bad message, and counts it.
    pub(super) fn skip(&self, message: &Message<'_>, before: Applied) -> Result<Applied> {
        debug_assert_eq!(message.sequence, before.sequence + 1);
        let skipped = before.skipped + 1;
        let mut batch = Batch::new();
        batch.set_cursor(cursor_name(message.partition, SKIPPED), skipped);
        Ok(self.commit(batch, message, skipped)?)
    }

    fn cursor(&self, name: &str) -> Result<u64> {
        Ok(self.db.cursor(name)?.unwrap_or(0))
    }

    fn commit(
        &self,
        mut batch: Batch,
        message: &Message<'_>,
        skipped: u64,
    ) -> Result<Applied, tidal::Error> {
        let Message { partition, sequence, stamped, .. } = *message;
        // Each partition remembers its own event ids, so what counts as a repeat does not depend on
        // which other partitions are followed.
        batch.set_dedup_scope(partition);
        batch.set_cursor(cursor_name(partition, SEQUENCE), sequence);
        batch.set_cursor(cursor_name(partition, STAMP), stamped.as_nanos() as u64);
        self.db.commit(batch)?;
        Ok(Applied { sequence, stamped, skipped })
    }
}

/// Marks an empty database as a cluster's. One that holds anything else is refused unchanged.
fn claim(db: &Db, path: &Path, cluster_id: u64) -> Result<()> {
    let refused = |fault| Err(Error::invalid(format!("{} {fault}", path.display())));
    match db.cursor(CLUSTER_CURSOR)? {
        Some(id) if id == cluster_id => Ok(()),
        Some(_) => refused("follows another cluster; give this one a folder of its own"),
        None if db.stats()?.records > 0 || !db.schema()?.signals().is_empty() => {
            refused("is a database that follows no cluster; give the follower a new folder")
        }
        None => {
            let mut batch = Batch::new();
            batch.set_cursor(CLUSTER_CURSOR, cluster_id);
            db.commit(batch)?;
            Ok(())
        }
    }
}

#[cfg(test)]
#[path = "replica_tests.rs"]
mod tests;
