//! One connection: hyper serves its requests, and whatever hyper cannot read is refused here.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use std::{future, io};

use http_body_util::Either;
use hyper::StatusCode;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;

use super::pool::Place;
use super::socket::Socket;
use crate::admission::Gate;
use crate::failure::Failure;
use crate::response;

/// How long a client that is refused may take to start its request, and then to end it.
const REFUSAL_TIME: Duration = Duration::from_secs(2);

pub(super) struct Connection {
    pub(super) gate: Arc<Gate>,
    pub(super) idle_timeout: Duration,
    pub(super) draining: watch::Receiver<()>,
    pub(super) place: Place,
}

impl Connection {
    /// Runs until either side closes the connection, or the pool evicts it.
    pub(super) async fn serve(self, mut stream: TcpStream) {
        // This fails only on a connection that is already gone.
        stream.set_nodelay(true).ok();
        let conversation = async {
            if let Some(failure) = self.answer_requests(&mut stream).await {
                refuse_and_close(&mut stream, &failure).await;
            }
        };
        tokio::select! {
            () = conversation => {}
            () = self.place.activity().evicted() => {}
        }
        // The file is given back before the place that stands for it.
        drop(stream);
    }

    /// Returns the refusal that is owed, if the connection ended on a head that could not be read.
    async fn answer_requests(&self, stream: &mut TcpStream) -> Option<Failure> {
        let activity = self.place.activity();
        let service = service_fn(|request| async move {
            if !activity.begin_request() {
                // `serve` is about to drop this future.
                future::pending::<()>().await;
            }
            let mut response = self.gate.respond(request).await;
            match response.body_mut() {
                Either::Left(_) => activity.answer_made(),
                Either::Right(frames) => {
                    let activity = Arc::clone(activity);
                    frames.on_end(move || activity.answer_made());
                }
            }
            Ok::<_, Infallible>(response)
        });
        let socket = TokioIo::new(Socket::new(stream, activity, self.idle_timeout));
        let mut http = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(self.idle_timeout)
            // A client may close its sending half after a request, and still waits for the answer.
            .half_close(true)
            .serve_connection(socket, service);

        let mut draining = self.draining.clone();
        let ended = tokio::select! {
            ended = &mut http => ended,
            _ = draining.changed() => {
                std::pin::Pin::new(&mut http).graceful_shutdown();
                (&mut http).await
            }
        };
        let error = ended.err()?;
        let parts = http.into_parts();
        if let Some(status) = parts.io.inner().withheld() {
            return Some(unparsable_head(status, &error));
        }
        // After the start of an answer, or on a connection that was only idle, nothing is owed.
        let is_within_a_head =
            activity.idle_since().is_some() && !parts.read_buf.trim_ascii().is_empty();
        if is_within_a_head { self.unfinished_head(&error) } else { None }
    }

    /// For the errors at which hyper closes the connection with no answer at all.
    fn unfinished_head(&self, error: &hyper::Error) -> Option<Failure> {
        if error.is_timeout() {
            let message = format!("the request's head took more than {:?}", self.idle_timeout);
            Some(Failure::new(StatusCode::REQUEST_TIMEOUT, "slow_head", message))
        } else if error.is_incomplete_message() {
            Some(Failure::invalid("the request's head is cut short; an empty line must end it"))
        } else if error.is_parse() {
            Some(unparsable_head(StatusCode::BAD_REQUEST, error))
        } else {
            None
        }
    }
}

/// The limits in these messages are hyper's.
fn unparsable_head(status: StatusCode, error: &hyper::Error) -> Failure {
    match status {
        StatusCode::URI_TOO_LONG => {
            Failure::new(status, "url_too_long", "the URL is longer than the limit of 65,534 bytes")
        }
        StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE => Failure::new(
            status,
            "head_too_large",
            "the request's head is past the limit of 100 headers, or of 408 KiB with its URL",
        ),
        _ => Failure::invalid(format!("the request is not valid HTTP/1.1: {error}")),
    }
}

/// Tells a client that there is no place for its connection.
pub(super) async fn turn_away(mut stream: TcpStream) {
    // Clients take an answer that comes before their request for a fault in the protocol.
    if timeout(REFUSAL_TIME, stream.readable()).await.is_ok() {
        let failure = Failure::unavailable("the server has too many connections");
        refuse_and_close(&mut stream, &failure).await;
    }
}

/// A lingering close. Closing a socket that has unread input resets the connection, and the client
/// may then never see the refusal.
async fn refuse_and_close(stream: &mut TcpStream, failure: &Failure) {
    let linger = async {
        stream.write_all(&response::last_refusal(failure)).await?;
        stream.shutdown().await?;
        tokio::io::copy(stream, &mut tokio::io::sink()).await?;
        io::Result::Ok(())
    };
    // A client that has gone, or that does not stop sending, cannot be told more.
    timeout(REFUSAL_TIME, linger).await.ok();
}
