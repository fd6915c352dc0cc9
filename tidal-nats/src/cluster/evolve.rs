//! Changing a cluster that is in use: its signals, its version, and the markers of its changes.
//!
//! A derived signal takes three steps: the config, a [change](crate::changes), and its markers. If the
//! caller dies after the first, any follower takes the other two.

use std::time::Duration;

use async_nats::header::NATS_MESSAGE_ID;
use futures_util::future::{join_all, try_join_all};
use tidal::{Keep, Schema, Signal, Tier, Timestamp};

use super::handle::Cluster;
use crate::changes::Change;
use crate::config::Config;
use crate::error::Result;
use crate::link::Outgoing;
use crate::wire::{self, Entry, MAX_FUTURE};

const DAY_NANOS: i64 = 86_400 * 1_000_000_000;
/// How long after a signal's declaration its last marker may come, without a follower having dropped
/// raw events that the backfill needs.
const MARKERS_WITHIN: Duration = Duration::from_secs(10 * 60);

impl Cluster {
    /// Adds the signals that are new. A signal that is there cannot change, and nor can retention,
    /// since replicas would make the change at different moments and then differ.
    ///
    /// Every follower fills a derived signal at the same place in each partition. Unless raw events are
    /// kept for ever, one whose sources may have had events counts [since](Signal::declared_since) the
    /// first day that is kept, by the streams' clock. It cannot read a record of another kind.
    pub fn extend_schema(&self, schema: &Schema) -> Result<()> {
        self.block_on(async {
            let config = loop {
                let config = self.refresh_config().await?;
                let since = self.start_of_backfill(&config, schema).await?;
                match config.extended(schema, since)? {
                    Some(extended) => extended.try_store(self.link()).await?,
                    None => break config,
                }
            };
            if schema.signals().iter().any(Signal::is_derived) {
                let change = self.changes().fill_through(config.signals_through_derived()).await?;
                self.mark_everywhere(&change).await?;
            }
            Ok(())
        })
    }

    /// A time from which every follower still has the raw events, unless they all have them all.
    /// A follower's own cutoff will not do, since it follows the newest event of its own partitions.
    async fn start_of_backfill(
        &self,
        config: &Config,
        wanted: &Schema,
    ) -> Result<Option<Timestamp>> {
        let Keep::Days(days) = config.schema().retention().of(Tier::Raw) else { return Ok(None) };
        if !wanted.signals().iter().any(|signal| config.would_backfill(signal)) {
            return Ok(None);
        }
        let link = self.link();
        let ends = (0..self.partitions()).map(|partition| link.log_end(partition, link.timeout()));
        if try_join_all(ends).await?.iter().all(|&end| end == 0) {
            return Ok(None);
        }
        let newest_event = link.stream_time().await?.saturating_add(MARKERS_WITHIN + MAX_FUTURE);
        let first_day = newest_event.as_nanos().div_euclid(DAY_NANOS) - i64::from(days);
        Ok(Some(Timestamp::from_nanos(first_day.saturating_mul(DAY_NANOS))))
    }

    /// Raises the config's version before a message that needs it is published. A follower that is
    /// too old for the message then stops, where it would otherwise skip it.
    pub(crate) async fn require_version(&self, version: u8) -> Result<()> {
        while self.config().version() < version {
            let config = self.refresh_config().await?;
            if config.version() < version {
                Config::clone(&config).raised_to(version).try_store(self.link()).await?;
            }
        }
        Ok(())
    }

    pub(crate) async fn mark_everywhere(&self, change: &Change) -> Result<()> {
        // Each partition has its try, whatever comes of the others.
        let marks = (0..self.partitions()).map(|partition| self.mark(partition, change));
        join_all(marks).await.into_iter().collect()
    }

    /// Publishes a change's marker to one partition. Reads through this handle then see the change.
    pub(crate) async fn mark(&self, partition: u16, change: &Change) -> Result<()> {
        debug_assert!(change.is_marked());
        // All who publish it give it this id, so that the stream drops most of the repeats.
        let id = format!("change-{}-{}", change.number, change.id);
        let marker = Outgoing::new(wire::encode(&Entry::Marker(change.marker())));
        let sequence = self.link().append(partition, &marker.header(NATS_MESSAGE_ID, id)).await?;
        self.raise_floor(partition, sequence);
        Ok(())
    }
}
