//! Reading a partition's stream in order, from the database's own place.
//!
//! The consumer is a disposable one with no acknowledgements. At any doubt it is dropped, and another
//! is started from the place that has been committed.

use std::time::{Duration, Instant};

use async_nats::StatusCode;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, pull};
use async_nats::jetstream::{self, stream};
use futures_util::StreamExt;
use tokio::time::{sleep, timeout};

use super::Shared;
use super::apply::{Message, Place, Refusal};
use crate::error::{Error, Result};
use crate::link::{Link, PAUSE, TRY_FOR, timestamp};

/// One pull brings at most this much, which bounds the memory that waits to be applied.
const PULL_MESSAGES: usize = 512;
const PULL_BYTES: usize = 4 << 20;
/// A new leader may take a moment to show all that it has.
const SHORT_FOR: Duration = Duration::from_secs(10);

/// Returns only if the follower cannot go on.
pub(super) async fn follow(shared: &Shared, partition: u16) -> Result<()> {
    loop {
        match consume(shared, partition).await {
            Err(error @ Error::Unavailable { .. }) => {
                tracing::warn!(%error, "the follower tries again")
            }
            outcome => outcome?,
        }
        sleep(PAUSE).await;
    }
}

/// The stream's state, if it still has what comes after `place`.
pub(super) async fn reach(link: &Link, partition: u16, place: Place) -> Result<stream::State> {
    let (next, mut short_since) = (place.sequence + 1, None);
    loop {
        let state = link.state(partition, link.timeout).await?;
        let (first, last) = (state.first_sequence, state.last_sequence);
        if first > next {
            return Err(Error::OutOfStep {
                partition,
                reason: format!(
                    "the follower has fallen behind the stream's retention: it needs message {next}, and the oldest is {first}"
                ),
            });
        }
        if last >= place.sequence {
            return Ok(state);
        }
        if short_since.get_or_insert_with(Instant::now).elapsed() > SHORT_FOR.min(link.timeout) {
            return Err(Error::OutOfStep {
                partition,
                reason: format!(
                    "the stream has lost messages: it ends at {last}, and the follower has applied {}",
                    place.sequence
                ),
            });
        }
        sleep(PAUSE).await;
    }
}

/// Follows with one consumer, until that cannot be trusted.
async fn consume(shared: &Shared, partition: u16) -> Result<()> {
    let (link, track) = (shared.cluster.link(), &shared.tracks[&partition]);
    let failed = |cause: &dyn std::fmt::Display| {
        Error::unavailable(format!("follow partition {partition}"), cause)
    };
    let (mut place, mut sure_through) = (track.borrow().place, 0);
    let end = reach(link, partition, place).await?.last_sequence;
    track.send_modify(|track| track.end = end);

    let config = pull::Config {
        // The last one that was applied comes first, to show that this is still the same stream.
        deliver_policy: DeliverPolicy::ByStartSequence { start_sequence: place.sequence.max(1) },
        ack_policy: AckPolicy::None,
        inactive_threshold: Duration::from_secs(30),
        memory_storage: true,
        num_replicas: 1,
        ..Default::default()
    };
    let created =
        link.jetstream.create_consumer_on_stream(config, link.names.log_stream(partition));
    let consumer =
        timeout(TRY_FOR, created).await.map_err(|e| failed(&e))?.map_err(|e| failed(&e))?;
    let inbox = link.client.new_inbox();
    let mut deliveries = link.client.subscribe(inbox.clone()).await.map_err(|e| failed(&e))?;
    let max_bytes = PULL_BYTES.max(2 * link.client.max_payload());

    loop {
        let pull = pull::BatchConfig {
            batch: PULL_MESSAGES,
            max_bytes,
            expires: Some(TRY_FOR),
            ..Default::default()
        };
        consumer.request_batch(pull, inbox.clone().into()).await.map_err(|e| failed(&e))?;
        let before = place;
        for _ in 0..PULL_MESSAGES {
            let Ok(Some(delivery)) = timeout(TRY_FOR * 3 / 2, deliveries.next()).await else {
                return Err(failed(&"its consumer is silent"));
            };
            match (delivery.status, delivery.description.as_deref().unwrap_or_default()) {
                (None, _) => {}
                (Some(StatusCode::TIMEOUT), _) => break,
                (Some(_), why) if why.contains("MaxBytes") || why.contains("Batch Completed") => {
                    break;
                }
                (Some(status), why) => return Err(failed(&format!("{status} {why}"))),
            }
            let delivery =
                jetstream::Message { message: delivery, context: link.jetstream.clone() };
            let info = delivery.info().map_err(|e| failed(&e))?;
            let (sequence, stamped) =
                (info.stream_sequence, timestamp(info.published.unix_timestamp_nanos()));
            let end = sequence.saturating_add(info.pending);
            track.send_modify(|track| track.end = track.end.max(end));
            let message = Message { partition, sequence, stamped, payload: &delivery.payload };
            place = take(shared, &message, place, &mut sure_through).await?;
            track.send_modify(|track| track.place = place);
        }

        // A consumer on a server that is cut off from the others hears nothing, and says nothing of it.
        if place == before {
            let (heard, end) =
                (track.borrow().end, link.state(partition, Duration::ZERO).await?.last_sequence);
            track.send_modify(|track| track.end = heard.max(end));
            if heard > place.sequence {
                return Err(failed(&"its consumer has stalled"));
            }
        }
    }
}

async fn take(
    shared: &Shared,
    message: &Message<'_>,
    place: Place,
    sure_through: &mut u64,
) -> Result<Place> {
    let (&Message { partition, sequence, .. }, next) = (message, place.sequence + 1);
    let out_of_step = |reason| Err(Error::OutOfStep { partition, reason });
    if sequence == place.sequence && message.stamped.as_nanos() as u64 != place.stamp {
        return out_of_step(format!(
            "the stream has lost messages: its message {sequence} is not the one that the follower applied"
        ));
    }
    if sequence < next {
        return Ok(place);
    }
    if sequence > next {
        let link = shared.cluster.link();
        reach(link, partition, place).await?;
        return match link.time_of(partition, next).await? {
            None => out_of_step(format!("message {next} has been deleted from the stream")),
            Some(_) => Err(Error::unavailable(
                format!("follow partition {partition}"),
                "a delivery was lost",
            )),
        };
    }

    let replica = &shared.replica;
    let mut outcome = replica.apply(message, place);
    // Skipping is for good, and a new leader may give an old config at first, so it is asked twice.
    // That then holds for every message that the stream had by then.
    let end = shared.tracks[&partition].borrow().end;
    for (pause, is_sure) in [(Duration::ZERO, false), (TRY_FOR, true)] {
        if matches!(outcome, Err(Refusal::Unknown(_))) && sequence > *sure_through {
            sleep(pause).await;
            replica.adopt(shared.cluster.refresh().await?)?;
            *sure_through = if is_sure { end } else { *sure_through };
            outcome = replica.apply(message, place);
        }
    }
    outcome.or_else(|refusal| match refusal {
        Refusal::Failed(error) => Err(error),
        Refusal::Bad(reason) | Refusal::Unknown(reason) => {
            tracing::warn!(partition, sequence, reason, "a bad message is skipped");
            replica.skip(message, place)
        }
    })
}
