//! Admission control: a request is let in or turned away at once, and nothing waits in a queue.
//!
//! ```text
//! access ─► route ─► type and size ─► a slot in its lane ─► the body ─► a thread ─► the result
//! 401 403   404 405  400 413 415      429                   408 413     504         422 429
//! ```
//!
//! A request keeps its slot until its work ends, even if its client has gone or been told that it is
//! late. So the slots bound the work that is running, and not only the clients that are waiting.
//!
//! An upload gets its thread before its body, which that thread copies to disk as it comes.

mod access;
mod byte_budget;
mod lanes;
mod uploads;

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
use crate::frame_body::FrameBody;
use crate::metrics::RouteLabels;
use crate::options::Options;
use crate::response::{self, Response};
use crate::routes::{self, Answer, Call, Form, Lane, Pieces, Responder, Route, Service, priority};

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
struct RequestBody {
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
        let mut request_body =
            RequestBody { body, is_being_sent: !head.headers.contains_key(header::EXPECT) };
        let route = routes::find(&head.method, head.uri.path());

        let response = match self.answer(route, &head, &mut request_body).await {
            Ok(response) => response,
            Err(failure) => {
                request_body.discard().await;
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
        request_body: &mut RequestBody,
    ) -> Outcome<Response> {
        access::check(head, self.service.options.token.as_ref())?;
        let route = route.ok_or_else(|| no_route(head.uri.path()))?;
        if route.method == "POST" {
            access::check_content_type(head, route.form)?;
            check_has_no_parameters(head)?;
        }
        self.check_size(route, request_body.body.size_hint().lower())?;
        let slot = self.lanes.take_slot(route.lane)?;

        let answer = match route.form {
            Form::Json | Form::Binary => self.run(route, head, request_body, slot).await?,
            Form::Upload => self.run_upload(route, head, request_body, slot).await?,
        };
        Ok(match answer {
            Answer::Whole(reply) => {
                let result = self.results.charge(reply.body)?;
                response::success(reply.content_type, Bytes::from_owner(result))
            }
            Answer::Frames(frames) => response::of_frames(FrameBody::new(frames)),
        })
    }

    fn check_size(&self, route: &Route, bytes: u64) -> Outcome<()> {
        let options = &self.service.options;
        if route.form == Form::Upload {
            let limit = options.max_upload;
            return if bytes > limit { Err(Failure::upload_too_large(limit)) } else { Ok(()) };
        }
        let limit =
            if route.lane == Lane::Writes { options.max_body } else { options.max_question() };
        if bytes > limit as u64 {
            return Err(Failure::body_too_large(limit));
        }
        Ok(())
    }

    async fn receive(&self, route: &Route, request_body: &mut RequestBody) -> Outcome<Charged> {
        request_body.is_being_sent = true;
        let mut received = Charged::default();
        while let Some(frame) = request_body.body.frame().await {
            let frame = frame.map_err(Failure::body_cut_short)?;
            if let Some(data) = frame.data_ref() {
                self.check_size(route, (received.as_ref().len() + data.len()) as u64)?;
                self.bodies.append(&mut received, data)?;
            }
        }
        Ok(received)
    }

    /// Receives the body, runs the route and waits for its answer.
    async fn run(
        &self,
        route: &'static Route,
        head: &Parts,
        request_body: &mut RequestBody,
        slot: Slot,
    ) -> Outcome<Answer> {
        let Ok(received) = timeout(BODY_TIME, self.receive(route, request_body)).await else {
            let message = format!("the body took more than {BODY_TIME:?}");
            return Err(Failure::new(StatusCode::REQUEST_TIMEOUT, "slow_body", message));
        };
        let answer = self.start(route, head, received?, None, slot)?;

        let limit = self.service.options.timeout;
        let answer = match route.lane {
            Lane::Features | Lane::Lookups => {
                timeout(limit, answer).await.map_err(|_| Failure::timed_out(limit))?
            }
            // What may change something is never given up on, since its outcome would be unknown.
            Lane::Writes | Lane::Queries | Lane::Imports | Lane::Status => answer.await,
        };
        answer.map_err(|_| panicked())?
    }

    async fn run_upload(
        &self,
        route: &'static Route,
        head: &Parts,
        request_body: &mut RequestBody,
        slot: Slot,
    ) -> Outcome<Answer> {
        let (sender, pieces) = Pieces::channel();
        let answer = self.start(route, head, Charged::default(), Some(pieces), slot)?;
        request_body.is_being_sent = true;
        let limit = self.service.options.max_upload;
        let passed = uploads::pass_on(&mut request_body.body, sender, limit).await;
        // Even after a failure, this waits for the route to remove its files and free its slot.
        let answer = answer.await;
        passed?;
        answer.map_err(|_| panicked())?
    }

    /// Starts the route's function on a thread that may block.
    fn start(
        &self,
        route: &'static Route,
        head: &Parts,
        body: Charged,
        upload: Option<Pieces>,
        slot: Slot,
    ) -> Outcome<oneshot::Receiver<Outcome<Answer>>> {
        let service = Arc::clone(&self.service);
        let uri = head.uri.clone();
        let (responder, answer) = Responder::new();
        let work = move || {
            if route.has_low_priority {
                priority::lower();
            }
            let query = uri.query().unwrap_or_default();
            let outcome =
                (route.answer)(&Call::new(&service, query, body.as_ref(), upload, &responder));
            // A client that has its answer must find the slot free, and a drain the database let go.
            drop(body);
            drop(service);
            drop(slot);
            responder.finish(outcome);
        };
        if matches!(route.lane, Lane::Queries | Lane::Imports) {
            spawn_on_own_thread(work)?;
        } else {
            debug_assert!(!route.has_low_priority);
            tokio::task::spawn_blocking(work);
        }
        Ok(answer)
    }
}

fn panicked() -> Failure {
    Failure::internal("the request's thread panicked")
}

impl RequestBody {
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
fn spawn_on_own_thread(work: impl FnOnce() + Send + 'static) -> Outcome<()> {
    match thread::Builder::new().name("tidal-query".to_owned()).spawn(work) {
        Ok(_) => Ok(()),
        Err(error) => Err(Failure::unavailable(format!("cannot start a thread: {error}"))),
    }
}
