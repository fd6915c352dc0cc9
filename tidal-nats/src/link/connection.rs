//! One connection to the servers, which async-nats makes again whenever it breaks.

use std::fmt::Display;
use std::time::Duration;

use async_nats::jetstream::{self, Context};
use async_nats::{Client, ConnectOptions, Message, Subject, SubscribeError, Subscriber};
use bytes::Bytes;

use super::budget::Budget;
use super::network::Network;
use super::requests::{Outgoing, RequestError, Requests};
use crate::address::Address;
use crate::error::{Error, Result};
use crate::names::Names;

/// What a message's headers may take of the server's `max_payload`.
const HEADER_BYTES: usize = 256;
const PING_INTERVAL: Duration = Duration::from_secs(5);

/// The client stays private, so that no request can go round [`Requests`].
pub(crate) struct Link {
    client: Client,
    jetstream: Context,
    requests: Requests,
    budget: Budget,
    names: Names,
    timeout: Duration,
    /// This is last, so that it is dropped last.
    network: Network,
}

impl Link {
    pub(crate) fn connect(
        address: Address,
        options: impl Future<Output = std::io::Result<ConnectOptions>>,
        timeout: Duration,
    ) -> Result<Self> {
        let Address { servers, names, .. } = address;
        let failed = |cause: &dyn Display| Error::Connect {
            servers: servers.join(","),
            reason: cause.to_string(),
        };
        let network = Network::start()?;
        let options = network.block_on(options).map_err(|error| failed(&error))?;
        let options = options.name("tidal").ping_interval(PING_INTERVAL);
        let client = network.block_on(options.connect(&servers)).map_err(|error| failed(&error))?;
        let requests = network.block_on(Requests::start(client.clone()));
        let requests = requests.map_err(|error| failed(&error))?;
        let jetstream = network.block_on(async { jetstream::new(client.clone()) });
        Ok(Self { client, jetstream, requests, budget: Budget::new(), names, timeout, network })
    }

    pub(crate) fn names(&self) -> &Names {
        &self.names
    }

    /// How long a call goes on trying.
    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub(crate) fn network(&self) -> &Network {
        &self.network
    }

    pub(crate) fn budget(&self) -> &Budget {
        &self.budget
    }

    /// The server's limit on a message with its headers.
    pub(crate) fn max_payload(&self) -> usize {
        self.client.max_payload()
    }

    /// The most bytes that a message can carry besides its headers.
    pub(crate) fn room(&self) -> usize {
        self.max_payload().saturating_sub(HEADER_BYTES)
    }

    /// Whether the server is one of several.
    pub(crate) fn is_clustered(&self) -> bool {
        self.client.server_info().cluster.is_some()
    }

    /// Waits for the reply with no time limit. Dropping the future abandons the request.
    pub(crate) async fn request(
        &self,
        subject: String,
        request: Outgoing,
    ) -> Result<Bytes, RequestError> {
        self.requests.send(subject, request).await
    }

    /// Each message to `subject` goes to one member of the group.
    pub(crate) async fn join_queue_group(
        &self,
        subject: String,
        group: &str,
    ) -> Result<Subscriber, SubscribeError> {
        self.client.queue_subscribe(subject, group.to_owned()).await
    }

    /// Answers a request. A reply that cannot be sent is dropped, and its asker asks again.
    pub(crate) async fn reply(&self, reply_to: Subject, payload: Vec<u8>) {
        self.client.publish(reply_to, payload.into()).await.ok();
    }

    /// A subscription to a new subject, for a request that has many replies.
    pub(super) async fn open_inbox(&self) -> Result<Inbox, SubscribeError> {
        let subject = Subject::from(self.client.new_inbox());
        let messages = self.client.subscribe(subject.clone()).await?;
        Ok(Inbox { subject, messages })
    }

    pub(super) async fn request_into(
        &self,
        inbox: &Inbox,
        subject: Subject,
        payload: Vec<u8>,
    ) -> Result<(), async_nats::PublishError> {
        self.client.publish_with_reply(subject, inbox.subject.clone(), payload.into()).await
    }

    /// A consumer's delivery, in the form from which async-nats reads its sequence and timestamp.
    pub(super) fn as_delivery(&self, message: Message) -> jetstream::Message {
        jetstream::Message { message, context: self.jetstream.clone() }
    }
}

pub(super) struct Inbox {
    subject: Subject,
    pub(super) messages: Subscriber,
}
