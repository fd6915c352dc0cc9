//! Request and reply over one wildcard subscription. Request N asks for its reply on `INBOX.N`.
//!
//! async-nats has such a multiplexer, but it keeps each request until that is answered. Tidal
//! abandons requests as a matter of course: a hedged read that another node has answered, or a
//! write to a leader with no quorum. So every request goes through here, JetStream's too.
//!
//! Invariant: a request is in the table only while its future lives.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use async_nats::client::PublishErrorKind;
use async_nats::{Client, HeaderMap, Message, StatusCode, SubscribeError, Subscriber};
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::oneshot;

/// What a request carries. It is cheap to clone for another try.
#[derive(Clone)]
pub(crate) struct Outgoing {
    pub(crate) headers: Option<HeaderMap>,
    pub(crate) payload: Bytes,
}

impl Outgoing {
    pub(crate) fn new(payload: Vec<u8>) -> Self {
        Self { headers: None, payload: payload.into() }
    }

    pub(crate) fn header(mut self, name: async_nats::HeaderName, value: String) -> Self {
        self.headers.get_or_insert_default().insert(name, value);
        self
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum RequestError {
    /// Nothing is subscribed to the subject.
    #[error("no responders")]
    NoResponders,
    /// The request is over the server's `max_payload`.
    #[error("{0}")]
    TooLarge(String),
    #[error("request failed: {0}")]
    Failed(String),
}

pub(super) struct Requests {
    client: Client,
    inbox: String,
    table: Arc<Table>,
}

impl Requests {
    /// This must run within the network's runtime, where it starts the task that hands out replies.
    pub(super) async fn start(client: Client) -> Result<Self, SubscribeError> {
        let inbox = client.new_inbox();
        let replies = client.subscribe(format!("{inbox}.*")).await?;
        let table = Arc::new(Table::default());
        tokio::spawn(dispatch(replies, table.clone()));
        Ok(Self { client, inbox, table })
    }

    /// Waits for the reply with no time limit. Dropping the future abandons the request.
    pub(super) async fn send(
        &self,
        subject: String,
        request: Outgoing,
    ) -> Result<Bytes, RequestError> {
        let mut open = self.table.open();
        let reply_to = format!("{}.{}", self.inbox, open.number);
        let Outgoing { headers, payload } = request;
        let sent = match headers {
            Some(headers) => {
                self.client
                    .publish_with_reply_and_headers(subject, reply_to, headers, payload)
                    .await
            }
            None => self.client.publish_with_reply(subject, reply_to, payload).await,
        };
        sent.map_err(|error| match error.kind() {
            PublishErrorKind::MaxPayloadExceeded => RequestError::TooLarge(error.to_string()),
            _ => RequestError::Failed(error.to_string()),
        })?;

        let reply = (&mut open.reply).await;
        let reply = reply.map_err(|error| RequestError::Failed(error.to_string()))?;
        if reply.status == Some(StatusCode::NO_RESPONDERS) {
            return Err(RequestError::NoResponders);
        }
        Ok(reply.payload)
    }
}

async fn dispatch(mut replies: Subscriber, table: Arc<Table>) {
    while let Some(reply) = replies.next().await {
        table.deliver(reply);
    }
}

/// The requests that wait for a reply, by their numbers.
#[derive(Default)]
struct Table {
    next_number: AtomicU64,
    waiting: Mutex<HashMap<u64, oneshot::Sender<Message>>>,
}

/// Dropping it takes the request out of the table.
struct OpenRequest<'a> {
    table: &'a Table,
    number: u64,
    reply: oneshot::Receiver<Message>,
}

impl Table {
    fn open(&self) -> OpenRequest<'_> {
        let number = self.next_number.fetch_add(1, Relaxed);
        let (sender, reply) = oneshot::channel();
        self.waiting().insert(number, sender);
        OpenRequest { table: self, number, reply }
    }

    /// A reply that nobody waits for is dropped.
    fn deliver(&self, reply: Message) {
        let last_token = reply.subject.rsplit('.').next();
        let Some(number) = last_token.and_then(|token| token.parse().ok()) else { return };
        let sender = self.waiting().remove(&number);
        if let Some(sender) = sender {
            sender.send(reply).ok();
        }
    }

    fn waiting(&self) -> MutexGuard<'_, HashMap<u64, oneshot::Sender<Message>>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for OpenRequest<'_> {
    fn drop(&mut self) {
        self.table.waiting().remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reply(subject: &str) -> Message {
        Message {
            subject: subject.into(),
            reply: None,
            payload: subject.to_owned().into(),
            headers: None,
            status: None,
            description: None,
            length: 0,
        }
    }

    #[test]
    fn an_abandoned_request_is_forgotten_and_its_late_reply_goes_to_no_other() {
        let table = Table::default();
        let abandoned = table.open();
        let mut answered = table.open();
        drop(abandoned);
        assert_eq!(table.waiting().len(), 1);

        for subject in ["inbox.0", "inbox.x", "inbox.1", "inbox.1"] {
            table.deliver(reply(subject));
        }
        assert_eq!(answered.reply.try_recv().unwrap().payload, "inbox.1");
        assert!(table.waiting().is_empty());
    }
}
