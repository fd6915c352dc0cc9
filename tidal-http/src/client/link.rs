//! The connections to a server, and one exchange over them.

use std::sync::{PoisonError, RwLock};
use std::time::Duration;

use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, EXPECT, HeaderValue};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tidal_io::{Error, Observer, Result, Table};
use ureq::{Agent, AsSendBody, RequestBuilder};

use super::address::Address;
use super::answer::Answer;
use super::errors::{self, Effect, Refusal, invalid};
use crate::options::{MIB, Token};
use crate::response::JSON;
use crate::wire::{CALLS_PATH, Greeting, PROTOCOL};

const CONNECT_TIME: Duration = Duration::from_secs(10);
/// A long call sends heartbeats, so only a server that is stuck or gone is silent for this long.
const SILENCE: Duration = Duration::from_secs(120);
/// How long a large body waits for the server's consent. Some proxies never pass that on.
const CONSENT_TIME: Duration = Duration::from_secs(5);
/// A larger body is not sent until the server has consented, so that a refusal is always seen.
const MAX_UNANNOUNCED_BYTES: u64 = MIB as u64;
const MAX_IDLE_CONNECTIONS: usize = 64;
const MAX_REFUSAL_BYTES: u64 = 64 * MIB as u64;

type Response = hyper::Response<ureq::Body>;

/// A route under `/v1/calls`.
#[derive(Clone, Copy)]
pub(super) struct Target {
    name: &'static str,
    effect: Effect,
}

pub(super) fn reading(name: &'static str) -> Target {
    Target { name, effect: Effect::Reads }
}

pub(super) fn writing(name: &'static str) -> Target {
    Target { name, effect: Effect::MayWrite }
}

pub(super) struct Link {
    url: String,
    authorization: Option<HeaderValue>,
    /// There is none once the client is closed.
    agent: RwLock<Option<Agent>>,
    /// The server's limits on the body of a read and on its result, in bytes.
    pub(super) max_question: usize,
    pub(super) max_result: usize,
}

impl Link {
    pub(super) fn connect(address: Address, token: Option<&str>) -> Result<Self> {
        let mut link = Self {
            agent: RwLock::new(Some(new_agent(&address))),
            url: address.url,
            authorization: token.map(bearer).transpose()?,
            max_question: 0,
            max_result: 0,
        };
        let greeting = link.greet()?;
        if greeting.protocol != PROTOCOL {
            return Err(invalid(format!(
                "the server at {} has Tidal {:?}, which is too new for this client; upgrade the client",
                link.url, greeting.version
            )));
        }
        link.max_question = greeting.max_question;
        link.max_result = greeting.max_result;
        Ok(link)
    }

    fn greet(&self) -> Result<Greeting> {
        let url = &self.url;
        let request = self.authorized(self.agent()?.get(format!("{url}{CALLS_PATH}")));
        let request = request.config().timeout_recv_response(Some(CONNECT_TIME)).build();
        let mut response = request.call().map_err(|error| match error {
            ureq::Error::Protocol(_) => errors::not_tidal(url, "its answer is not HTTP"),
            ureq::Error::Io(cause) => errors::unreachable(url, cause),
            other => errors::unreachable(url, other),
        })?;
        let status = response.status();
        let body = response.body_mut().read_to_vec();
        let body = body.map_err(|error| errors::lost(url, Effect::Reads, error))?;
        if status == StatusCode::OK {
            let strange =
                |_| errors::not_tidal(url, format_args!("{CALLS_PATH} has something else"));
            return serde_json::from_slice(&body).map_err(strange);
        }
        Err(match serde_json::from_slice::<Refusal>(&body) {
            Ok(refusal) => refusal.into_error(url),
            // A proxy answers so for a server that is down.
            Err(_) if status.is_server_error() => errors::unreachable(url, status),
            Err(_) => errors::not_tidal(url, format_args!("it answers {CALLS_PATH} with {status}")),
        })
    }

    pub(super) fn url(&self) -> &str {
        &self.url
    }

    /// Calls that are in hand go on, and their connections close as they end.
    pub(super) fn close(&self) -> Result<()> {
        let agent = self.agent.write().unwrap_or_else(PoisonError::into_inner).take();
        agent.map(drop).ok_or_else(|| tidal::Error::Closed.into())
    }

    /// Makes a call whose arguments are JSON.
    pub(super) fn call<T: DeserializeOwned>(
        &self,
        target: Target,
        arguments: &impl Serialize,
        observer: &dyn Observer,
    ) -> Result<T> {
        self.ask(target, arguments, observer)?.into_result(observer)
    }

    /// The same for a call that gives a table.
    pub(super) fn table(
        &self,
        target: Target,
        arguments: &impl Serialize,
        observer: &dyn Observer,
    ) -> Result<Table> {
        self.ask(target, arguments, observer)?.into_table(observer)
    }

    fn ask(
        &self,
        target: Target,
        arguments: &impl Serialize,
        observer: &dyn Observer,
    ) -> Result<Answer<'_>> {
        if observer.should_stop() {
            return Err(errors::stopped());
        }
        let body = to_json(arguments)?;
        self.post(target, JSON, body.len() as u64, &body[..])
    }

    /// Sends a body of `length` bytes, once, and waits for the start of an answer that is no refusal.
    pub(super) fn post(
        &self,
        target: Target,
        content_type: &'static str,
        length: u64,
        body: impl AsSendBody,
    ) -> Result<Answer<'_>> {
        let Target { name, effect } = target;
        let request = self.agent()?.post(format!("{}{CALLS_PATH}/{name}", self.url));
        let mut request = self
            .authorized(request)
            .header(CONTENT_TYPE, HeaderValue::from_static(content_type))
            .header(CONTENT_LENGTH, length);
        if length > MAX_UNANNOUNCED_BYTES {
            request = request.header(EXPECT, "100-continue");
        }
        let response =
            request.send(body).map_err(|error| errors::unanswered(&self.url, effect, error))?;
        if response.status() != StatusCode::OK {
            return Err(self.refusal(response, effect));
        }
        Ok(Answer::new(self, effect, response.into_body()))
    }

    fn refusal(&self, mut response: Response, effect: Effect) -> Error {
        let status = response.status();
        let body = response.body_mut().with_config().limit(MAX_REFUSAL_BYTES).read_to_vec();
        match body.ok().and_then(|body| serde_json::from_slice::<Refusal>(&body).ok()) {
            Some(refusal) => refusal.into_error(&self.url),
            None if status.is_client_error() => {
                invalid(format!("a proxy before {} refused the request with {status}", self.url))
            }
            None => errors::lost(&self.url, effect, format_args!("a proxy answered {status}")),
        }
    }

    fn agent(&self) -> Result<Agent> {
        let agent = self.agent.read().unwrap_or_else(PoisonError::into_inner).clone();
        agent.ok_or_else(|| tidal::Error::Closed.into())
    }

    fn authorized<Body>(&self, request: RequestBuilder<Body>) -> RequestBuilder<Body> {
        match &self.authorization {
            Some(value) => request.header(AUTHORIZATION, value),
            None => request,
        }
    }
}

/// It has no newline, so it can be the first line of a body.
pub(super) fn to_json(arguments: &impl Serialize) -> Result<Vec<u8>> {
    serde_json::to_vec(arguments).map_err(|error| invalid(error.to_string()))
}

fn new_agent(address: &Address) -> Agent {
    // A limit on resolving, or on a whole call, would have ureq start a thread for each request.
    let mut config = Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .user_agent(concat!("tidal/", env!("CARGO_PKG_VERSION")))
        .max_idle_connections(MAX_IDLE_CONNECTIONS)
        .max_idle_connections_per_host(MAX_IDLE_CONNECTIONS)
        .timeout_connect(Some(CONNECT_TIME))
        .timeout_await_100(Some(CONSENT_TIME))
        .timeout_per_read(Some(SILENCE))
        .timeout_per_write(Some(SILENCE));
    if address.is_loopback {
        config = config.proxy(None);
    }
    config.build().into()
}

fn bearer(token: &str) -> Result<HeaderValue> {
    match HeaderValue::try_from(format!("Bearer {}", token.trim())) {
        Ok(mut value) if Token::new(token).is_well_formed => {
            value.set_sensitive(true);
            Ok(value)
        }
        _ => Err(invalid(crate::Error::InvalidToken.to_string())),
    }
}
