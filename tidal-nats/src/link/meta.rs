//! The meta stream as a key-value store with compare-and-swap.
//!
//! Each key is a subject, of which the stream keeps the last message. That message's sequence is
//! the value's revision, and a key with no value has revision 0. A read may be stale, but a swap
//! that is based on one fails.

use async_nats::header::NATS_EXPECTED_LAST_SUBJECT_SEQUENCE;
use async_nats::jetstream::message::StreamMessage;
use serde_json::json;
use tidal::Timestamp;

use super::connection::Link;
use super::requests::Outgoing;
use super::retry::{Failure, retry, transient};
use super::streams::{Published, timestamp};
use crate::error::Result;

const CLOCK_KEY: &str = "clock";

pub(crate) struct MetaValue {
    pub(crate) bytes: Vec<u8>,
    pub(crate) revision: u64,
    /// The stream's time when it was stored.
    pub(crate) stamped: Timestamp,
}

impl Link {
    pub(crate) async fn get_meta(&self, key: &str) -> Result<Option<MetaValue>> {
        let subject = self.names().meta_subject(key);
        retry(format!("read {subject}"), self.timeout(), || self.try_get_meta(&subject)).await
    }

    /// Replaces the value that has `revision`. Says whether the key now has this value, which it
    /// has not if someone else got in before.
    pub(crate) async fn swap_meta(&self, key: &str, revision: u64, value: &[u8]) -> Result<bool> {
        let stream = self.names().meta_stream();
        let subject = self.names().meta_subject(key);
        let message = Outgoing::new(value.to_vec())
            .header(NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, revision.to_string());
        let swap = || async {
            if let Published::Stored { .. } = self.try_publish(&stream, &subject, &message).await? {
                return Ok(true);
            }
            // An earlier try of this very call may be what got in. Only a later revision can tell.
            match self.try_get_meta(&subject).await? {
                Some(stored) if stored.revision > revision => Ok(stored.bytes == value),
                _ => Err(transient("its stream's leader does not have the latest value")),
            }
        };
        retry(format!("write to {subject}"), self.timeout(), swap).await
    }

    /// The time by the servers' clock, which they tell only by stamping a message.
    pub(crate) async fn stream_time(&self) -> Result<Timestamp> {
        let before = self.get_meta(CLOCK_KEY).await?.map_or(0, |stored| stored.revision);
        loop {
            // If someone else gets in first, their stamp does as well.
            self.swap_meta(CLOCK_KEY, before, b"now").await?;
            if let Some(stored) = self.get_meta(CLOCK_KEY).await?
                && stored.revision > before
            {
                return Ok(stored.stamped);
            }
        }
    }

    /// Waits until the meta stream's leader holds a lease, so that what is read next is not from
    /// one that has been replaced.
    pub(crate) async fn await_meta_leader(&self) -> Result<()> {
        let stream = self.names().meta_stream();
        retry(format!("look at {stream}"), self.timeout(), || self.try_info(&stream)).await?;
        Ok(())
    }

    async fn try_get_meta(&self, subject: &str) -> Result<Option<MetaValue>, Failure> {
        let stream = self.names().meta_stream();
        let Some(encoded) = self.try_get(&stream, json!({ "last_by_subj": subject })).await? else {
            return Ok(None);
        };
        let message = StreamMessage::try_from(encoded).map_err(transient)?;
        let stamped = timestamp(message.time.unix_timestamp_nanos());
        Ok(Some(MetaValue { bytes: message.payload.into(), revision: message.sequence, stamped }))
    }
}
