//! Responses, with the headers that every one carries.

use http_body_util::{Either, Full};
use hyper::StatusCode;
use hyper::body::Bytes;
use hyper::header::{self, HeaderMap, HeaderValue};

use crate::failure::Failure;
use crate::frame_body::FrameBody;
use crate::wire::frames;

type Body = Either<Full<Bytes>, FrameBody>;
pub(crate) type Response = hyper::Response<Body>;

pub(crate) const JSON: &str = "application/json";

pub(crate) fn success(content_type: &'static str, body: Bytes) -> Response {
    response(StatusCode::OK, content_type, Either::Left(Full::new(body)))
}

pub(crate) fn of_frames(body: FrameBody) -> Response {
    response(StatusCode::OK, frames::CONTENT_TYPE, Either::Right(body))
}

pub(crate) fn refusal(failure: &Failure) -> Response {
    response(failure.status(), JSON, Either::Left(failure.to_json().into()))
}

/// A refusal as it goes on the wire, for a connection that hyper does not serve and that then closes.
pub(crate) fn last_refusal(failure: &Failure) -> Vec<u8> {
    let body = failure.to_json();
    let mut headers = headers(failure.status(), JSON);
    headers.insert(header::CONNECTION, HeaderValue::from_static("close"));
    headers.insert(header::CONTENT_LENGTH, body.len().into());

    let mut wire = format!("HTTP/1.1 {}\r\n", failure.status()).into_bytes();
    for (name, value) in &headers {
        wire.extend([name.as_str().as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
    }
    wire.extend(b"\r\n");
    wire.extend(body.as_bytes());
    wire
}

fn response(status: StatusCode, content_type: &'static str, body: Body) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    *response.headers_mut() = headers(status, content_type);
    response
}

fn headers(status: StatusCode, content_type: &'static str) -> HeaderMap {
    let mut headers = HeaderMap::new();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if status == StatusCode::UNAUTHORIZED {
        headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    if status == StatusCode::TOO_MANY_REQUESTS || status == StatusCode::SERVICE_UNAVAILABLE {
        headers.insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    }
    headers
}
