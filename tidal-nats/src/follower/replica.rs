//! A follower's database, and the cursors in which it keeps how far it is.
//!
//! Invariant: a message's changes and its sequence are committed in one batch. So however the
//! process ends, the database has a prefix of each partition's stream and knows which, and each
//! message counts exactly once.

use std::path::Path;
use std::sync::Arc;

use tidal::{Batch, Db, DbBuilder, Dedup, Durability, Schema, Timestamp};
use tokio::sync::watch;

use super::decode::{Change, Message, Refusal, cursor_name, decode};
use crate::config::Config;
use crate::error::{Error, Result};

/// The cursor that holds the id of the cluster.
const CLUSTER_CURSOR: &str = "tidal.nats/cluster";
// The cursors of each partition, which hold the fields of `Applied`.
const SEQUENCE: &str = "sequence";
const STAMP: &str = "stamp";
const SKIPPED: &str = "skipped";

pub(super) struct Replica {
    db: Db,
    /// The newest config whose signals the database has.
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
        db.extend_schema(config.schema())?;
        Ok(Self { db, config: watch::Sender::new(config) })
    }

    pub(super) fn db(&self) -> &Db {
        &self.db
    }

    /// Gives the database the signals of a config, if that is newer than its own.
    pub(super) fn adopt(&self, config: Arc<Config>) -> Result<()> {
        if !config.is_newer_than(&self.config.borrow()) {
            return Ok(());
        }
        self.db.extend_schema(config.schema())?;
        // Another thread may have adopted a still newer one meanwhile.
        self.config.send_modify(|own| {
            if config.is_newer_than(own) {
                *own = config;
            }
        });
        Ok(())
    }

    pub(super) fn applied(&self, partition: u16) -> Result<Applied> {
        let read = |name| -> Result<u64> {
            Ok(self.db.cursor(&cursor_name(partition, name))?.unwrap_or(0))
        };
        Ok(Applied {
            sequence: read(SEQUENCE)?,
            stamped: Timestamp::from_nanos(read(STAMP)? as i64),
            skipped: read(SKIPPED)?,
        })
    }

    /// Commits all of a message together with its sequence, or nothing.
    pub(super) fn apply(&self, message: &Message<'_>, before: Applied) -> Result<Applied, Refusal> {
        debug_assert_eq!(message.sequence, before.sequence + 1);
        let config = self.config.borrow().clone();
        let batch = match decode(&self.db, &config, message)? {
            Change::Write(batch) => batch,
            Change::Erase { kind, entity } => {
                // An erasure cannot be part of a batch. If the process dies before the sequence is
                // committed, erasing again changes nothing.
                self.db.erase_of_kind(kind, entity)?;
                Batch::new()
            }
        };
        Ok(self.commit(batch, message, before.skipped)?)
    }

    /// Moves past a bad message, and counts it.
    pub(super) fn skip(&self, message: &Message<'_>, before: Applied) -> Result<Applied> {
        debug_assert_eq!(message.sequence, before.sequence + 1);
        let skipped = before.skipped + 1;
        let mut batch = Batch::new();
        batch.set_cursor(cursor_name(message.partition, SKIPPED), skipped);
        Ok(self.commit(batch, message, skipped)?)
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
