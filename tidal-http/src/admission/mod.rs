//! Admission control: a request is let in or turned away at once, and nothing waits in a queue.
//!
//! ```text
//! access ─► route ─► type and size ─► a slot in its lane ─► the body ─► a thread ─► the result
//! 401 403   404 405  400 413 415      429                   408 413     504         422 429
//! ```
//!
//! A request keeps its slot until its work ends, even if its client has gone or been told that it is
//! late. So the slots bound the work that is running, and not only the clients that are waiting.

mod access;
mod byte_budget;
mod lanes;

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use http_body_util::BodyExt;
use hyper::body::{Body, Bytes, Incoming};
use hyper::http::request::Parts;
use hyper::{Request, StatusCode, header};
use tidal::Db;
use tokio::sync::oneshot;
use tokio::time::timeout;

use self::byte_budget::{ByteBudget, Charged};
pub(crate) use self::lanes::requests_at_once;
use self::lanes::{Lanes, Slot};
use crate::failure::{Failure, Outcome};
use crate::metrics::RouteLabels;
use crate::options::{MIB, Options};
use crate::response::{self, Response};
use crate::routes::{self, Call, Lane, Reply, Route, Service};

/// The limit on the body of anything but a write.
const MAX_QUESTION_BYTES: usize = 4 * MIB;
const BODY_TIME: Duration = Duration::from_secs(30);
/// How long the body of a refused request is read and dropped.
const DISCARD_TIME: Duration = Duration::from_secs(2);

/// What every request passes through.
pub(crate) struct Gate {
    service: Arc<Service>,
    lanes: Lanes,
    /// For bodies that are in hand.
    bodies: ByteBudget,
    /// For results that are still being sent.
    results: ByteBudget,
}

/// A request's body, which may not have been sent yet.
struct Upload {
    body: Incoming,
    /// A client that asked for `100 Continue` sends nothing until the body is first read.
    is_being_sent: bool,
}

impl Gate {
    /// `queries` is the options' `max_queries`, or fewer if open files are short.
    pub(crate) fn new(db: Db, options: Options, queries: usize) -> Self {
        Self {
            lanes: Lanes::new(&options, queries),
            bodies: ByteBudget::new(options.max_body.saturating_mul(2)),
            results: ByteBudget::new(options.max_result.saturating_mul(4)),
            service: Arc::new(Service::new(db, options)),
        }
    }

    pub(crate) async fn respond(&self, request: Request<Incoming>) -> Response {
        let started = Instant::now();
        let (head, body) = request.into_parts();
        let mut upload = Upload { body, is_being_sent: !head.headers.contains_key(header::EXPECT) };
        let route = routes::find(&head.method, head.uri.path());

        let response = match self.answer(route, &head, &mut upload).await {
            Ok(response) => response,
            Err(failure) => {
                upload.discard().await;
                refusal(&failure, head.uri.path())
            }
        };
        let labels = match route {
            Some(route) => RouteLabels { method: route.method, route: route.path },
            None => RouteLabels { method: "other", route: "other" },
        };
        self.service.metrics.count_request(labels, response.status(), started.elapsed());
        response
    }

    async fn answer(
        &self,
        route: Option<&'static Route>,
        head: &Parts,
        upload: &mut Upload,
    ) -> Outcome<Response> {
        access::check(head, self.service.options.token.as_ref())?;
        let route = route.ok_or_else(|| no_route(head.uri.path()))?;
        if route.method == "POST" {
            access::check_content_type(head)?;
            check_has_no_parameters(head)?;
        }
        self.check_size(route, upload.body.size_hint().lower())?;
        let slot = self.lanes.take_slot(route.lane)?;

        let Ok(received) = timeout(BODY_TIME, self.receive(route, upload)).await else {
            let message = format!("the body took more than {BODY_TIME:?}");
            return Err(Failure::new(StatusCode::REQUEST_TIMEOUT, "slow_body", message));
        };
        let reply = self.run(route, head, received?, slot).await?;
        let result = self.results.charge(reply.body)?;
        Ok(response::success(reply.content_type, Bytes::from_owner(result)))
    }

    fn check_size(&self, route: &Route, bytes: u64) -> Outcome<()> {
        let mut limit = self.service.options.max_body;
        if route.lane != Lane::Writes {
            limit = limit.min(MAX_QUESTION_BYTES);
        }
        if bytes > limit as u64 {
            return Err(Failure::body_too_large(limit));
        }
        Ok(())
    }

    async fn receive(&self, route: &Route, upload: &mut Upload) -> Outcome<Charged> {
        upload.is_being_sent = true;
        let mut received = Charged::default();
        while let Some(frame) = upload.body.frame().await {
            let frame = frame
                .map_err(|error| Failure::invalid(format!("the body is cut short: {error}")))?;
            if let Some(data) = frame.data_ref() {
                self.check_size(route, (received.as_ref().len() + data.len()) as u64)?;
                self.bodies.append(&mut received, data)?;
            }
        }
        Ok(received)
    }

    /// Runs the route's function on a thread that may block, and waits for its reply.
    async fn run(
        &self,
        route: &'static Route,
        head: &Parts,
        body: Charged,
        slot: Slot,
    ) -> Outcome<Reply> {
        let service = Arc::clone(&self.service);
        let uri = head.uri.clone();
        let (sender, reply) = oneshot::channel();
        let work = move || {
            let call = Call::new(&service, uri.query().unwrap_or_default(), body.as_ref());
            let outcome = (route.answer)(&call);
            // A client that has its answer must find the slot free, and a drain the database let go.
            drop(body);
            drop(service);
            drop(slot);
            // Nobody waits for a read that is past its time.
            sender.send(outcome).ok();
        };
        if route.lane == Lane::Queries {
            spawn_at_low_priority(work)?;
        } else {
            tokio::task::spawn_blocking(work);
        }

        let limit = self.service.options.timeout;
        let reply = match route.lane {
            Lane::Features | Lane::Lookups => {
                timeout(limit, reply).await.map_err(|_| Failure::timed_out(limit))?
            }
            // What may change something is never given up on, since its outcome would be unknown.
            Lane::Writes | Lane::Queries | Lane::Status => reply.await,
        };
        reply.map_err(|_| Failure::internal("the request's thread panicked"))?
    }
}

impl Upload {
    /// A client that is still sending would see a broken connection in place of its refusal.
    async fn discard(&mut self) {
        if self.is_being_sent {
            let read_to_end = async { while let Some(Ok(_)) = self.body.frame().await {} };
            timeout(DISCARD_TIME, read_to_end).await.ok();
        }
    }
}

/// Ignoring them would answer another question than the one that was meant.
fn check_has_no_parameters(head: &Parts) -> Outcome<()> {
    if head.uri.query().is_some_and(|query| !query.is_empty()) {
        let message = "this route takes its parameters in the body, and none in the URL";
        return Err(Failure::invalid(message));
    }
    Ok(())
}

fn no_route(path: &str) -> Failure {
    let methods = routes::methods_of(path);
    if methods.is_empty() {
        let message = "there is no such route; /openapi.json lists them";
        return Failure::new(StatusCode::NOT_FOUND, "not_found", message);
    }
    let message = format!("this route takes {}", methods.join(" or "));
    Failure::new(StatusCode::METHOD_NOT_ALLOWED, "wrong_method", message)
}

fn refusal(failure: &Failure, path: &str) -> Response {
    let mut response = response::refusal(failure);
    if failure.status() == StatusCode::METHOD_NOT_ALLOWED
        && let Ok(methods) = routes::methods_of(path).join(", ").parse()
    {
        response.headers_mut().insert(header::ALLOW, methods);
    }
    response
}

/// The thread is a new one, because a priority that has been lowered cannot be raised again.
fn spawn_at_low_priority(work: impl FnOnce() + Send + 'static) -> Outcome<()> {
    let spawned = thread::Builder::new().name("tidal-query".to_owned()).spawn(move || {
        // On Linux a priority is the calling thread's own, and the threads that it starts inherit it.
        #[cfg(target_os = "linux")]
        rustix::process::nice(10).ok();
        work();
    });
    match spawned {
        Ok(_) => Ok(()),
        Err(error) => Err(Failure::unavailable(format!("cannot start a thread: {error}"))),
    }
}
