//! Letting a request in, or turning it away at once. Nothing waits in a queue.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use http_body_util::BodyExt;
use hyper::body::{Body, Bytes, Incoming};
use hyper::header;
use hyper::http::request::Parts;
use hyper::{Request, StatusCode};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::timeout;

use super::failure::{Failure, Outcome};
use super::guard::{self, Guard};
use super::reply::Reply;
use super::response::{self, Response};
use super::routes::{HEALTH, Lane, ROUTES, Route};
use super::service::{Call, Limits, Service};

/// The limit on the body of anything but a write.
const QUESTION_BYTES: usize = 4 << 20;
/// A body or a result of up to this size is bounded by the number of connections alone.
const FREE_BYTES: usize = 64 << 10;
const BODY_TIME: Duration = Duration::from_secs(30);
/// A client that is still sending would see a broken connection in place of its refusal.
const DISCARD_TIME: Duration = Duration::from_secs(2);
const STATUS_REQUESTS: usize = 16;

pub(super) struct Gate {
    service: Service,
    guard: Guard,
    /// In the order of [`Lane`].
    lanes: [Arc<Semaphore>; 5],
    /// The bytes of large bodies that are in hand, and of large results that are still being sent.
    bodies: Arc<Semaphore>,
    results: Arc<Semaphore>,
}

/// Bytes, with their part of a budget.
struct Held {
    bytes: Vec<u8>,
    share: Option<OwnedSemaphorePermit>,
}

impl Held {
    /// Takes from the budget what has been added since the last call.
    fn pay(&mut self, budget: &Arc<Semaphore>) -> Outcome<()> {
        let paid = self.share.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
        let Some(owed @ 1..) = self.bytes.len().checked_sub(FREE_BYTES + paid) else {
            return Ok(());
        };
        let more = u32::try_from(owed)
            .ok()
            .and_then(|owed| budget.clone().try_acquire_many_owned(owed).ok());
        let more =
            more.ok_or_else(|| Failure::busy("too many large requests are in hand; try again"))?;
        match &mut self.share {
            Some(share) => share.merge(more),
            none => *none = Some(more),
        }
        Ok(())
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Gate {
    pub(super) fn new(service: Service, guard: Guard, queries: usize) -> Self {
        let (limits, room) = (&service.limits, |permits| Arc::new(Semaphore::new(permits)));
        let requests = limits.max_requests.into();
        let lookups = 4 * usize::from(limits.max_queries);
        Self {
            lanes: [requests, requests, lookups, queries, STATUS_REQUESTS].map(room),
            bodies: room(2 * limits.body_bytes()),
            results: room(4 * limits.result_bytes()),
            service,
            guard,
        }
    }

    /// The requests that can be in hand at once.
    pub(super) fn capacity(limits: &Limits) -> usize {
        2 * usize::from(limits.max_requests) + 5 * usize::from(limits.max_queries) + STATUS_REQUESTS
    }

    pub(super) async fn respond(self: &Arc<Self>, request: Request<Incoming>) -> Response {
        let (started, (head, mut body)) = (Instant::now(), request.into_parts());
        let method = if head.method == "HEAD" { "GET" } else { head.method.as_str() };
        let on_path = || ROUTES.iter().filter(|route| route.path == head.uri.path());
        let route = on_path().find(|route| route.method == method);
        let mut is_sending = !head.headers.contains_key(header::EXPECT);

        let outcome = async {
            self.guard.check(&head, head.uri.path() == HEALTH)?;
            let route = route.ok_or_else(|| match on_path().next() {
                Some(_) => Failure::new(
                    StatusCode::METHOD_NOT_ALLOWED,
                    "wrong_method",
                    format!(
                        "this route takes {}",
                        Vec::from_iter(on_path().map(|route| route.method.to_string()))
                            .join(" or ")
                    ),
                ),
                None => Failure::new(
                    StatusCode::NOT_FOUND,
                    "not_found",
                    "there is no such route; /openapi.json lists them",
                ),
            })?;
            let turn = self.admit(route, &head, &body)?;
            is_sending = true;
            let received = timeout(BODY_TIME, self.receive(route, &mut body)).await;
            let slow = |_| {
                Failure::new(
                    StatusCode::REQUEST_TIMEOUT,
                    "slow_body",
                    format!("the body took more than {BODY_TIME:?}"),
                )
            };
            let Reply { content_type, body } =
                self.run(route, &head, received.map_err(slow)??, turn).await?;
            let mut result = Held { bytes: body, share: None };
            result.pay(&self.results).map(|()| (content_type, Bytes::from_owner(result)))
        };
        let mut response = match outcome.await {
            Ok((content_type, body)) => response::success(content_type, body),
            Err(failure) => {
                let discard =
                    async { while is_sending && matches!(body.frame().await, Some(Ok(_))) {} };
                let _ = timeout(DISCARD_TIME, discard).await;
                response::refusal(&failure)
            }
        };
        if response.status() == StatusCode::METHOD_NOT_ALLOWED
            && let Ok(methods) =
                Vec::from_iter(on_path().map(|route| route.method)).join(", ").parse()
        {
            response.headers_mut().insert(header::ALLOW, methods);
        }
        let label = route.map_or(("other", "other"), |route| (route.method, route.path));
        self.service.metrics.count_request(label, response.status(), started.elapsed());
        response
    }

    fn admit(&self, route: &Route, head: &Parts, body: &Incoming) -> Outcome<OwnedSemaphorePermit> {
        if route.method == "POST" {
            guard::check_content_type(head)?;
            // Ignoring them would answer another question than the one that was meant.
            if head.uri.query().is_some_and(|query| !query.is_empty()) {
                return Err(Failure::invalid(
                    "this route takes its parameters in the body, and none in the URL",
                ));
            }
        }
        self.check_size(route, body.size_hint().lower())?;
        let turn = self.lanes[route.lane as usize].clone().try_acquire_owned();
        turn.map_err(|_| Failure::busy("too many requests of this kind are in hand; try again"))
    }

    fn check_size(&self, route: &Route, bytes: u64) -> Outcome<()> {
        let most = self.service.limits.body_bytes();
        let limit = if route.lane == Lane::Writes { most } else { most.min(QUESTION_BYTES) };
        if bytes <= limit as u64 {
            return Ok(());
        }
        let message =
            format!("the body is larger than this route's limit of {} MiB; split it", limit >> 20);
        Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", message))
    }

    async fn receive(&self, route: &Route, body: &mut Incoming) -> Outcome<Held> {
        let mut held = Held { bytes: Vec::new(), share: None };
        while let Some(frame) = body.frame().await {
            let frame = frame
                .map_err(|error| Failure::invalid(format!("the body is cut short: {error}")))?;
            held.bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
            self.check_size(route, held.bytes.len() as u64)?;
            held.pay(&self.bodies)?;
        }
        Ok(held)
    }

    /// The work keeps its turn until it ends, even if its client has gone or been told that it is late.
    async fn run(
        self: &Arc<Self>,
        route: &'static Route,
        head: &Parts,
        body: Held,
        turn: OwnedSemaphorePermit,
    ) -> Outcome<Reply> {
        let (gate, uri, (sender, answer)) = (self.clone(), head.uri.clone(), oneshot::channel());
        let work = move || {
            let (query, started) = (uri.query().unwrap_or_default(), Instant::now());
            let outcome =
                (route.answer)(&Call { service: &gate.service, query, body: &body.bytes, started });
            drop((body, turn));
            let _ = sender.send(outcome);
        };
        if route.lane == Lane::Queries {
            let humbly = move || {
                lower_priority();
                work();
            };
            let spawned = thread::Builder::new().name("tidal-query".to_owned()).spawn(humbly);
            spawned
                .map_err(|error| Failure::unavailable(format!("cannot start a thread: {error}")))?;
        } else {
            tokio::task::spawn_blocking(work);
        }
        // What may change something is never given up on, since its outcome would be unknown.
        let limit = self.service.limits.timeout;
        let answer = match route.lane {
            Lane::Features | Lane::Lookups => {
                timeout(limit, answer).await.map_err(|_| Failure::timed_out(limit))?
            }
            _ => answer.await,
        };
        answer.map_err(|_| Failure::internal("the request's thread panicked"))?
    }
}

/// On Linux this is the calling thread's own, and the threads that it starts inherit it.
fn lower_priority() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}
