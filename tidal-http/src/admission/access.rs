//! Who may ask.
//!
//! With a token, whoever has it. With none the server is on loopback, where the danger is a web page
//! in a browser on the same machine. So it guards against DNS rebinding and cross-site requests.

use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, AsHeaderName, CONTENT_ENCODING, CONTENT_TYPE, HOST, ORIGIN};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;

use crate::failure::{Failure, Outcome};
use crate::options::{Token, is_loopback_name};
use crate::routes::{Form, HEALTH_PATH};
use crate::wire::BINARY;

/// A page cannot send these, or [`BINARY`], to another site without first asking it, which is never
/// granted.
const JSON_TYPES: [&str; 3] = ["application/json", "application/jsonl", "application/x-ndjson"];

pub(super) fn check(head: &Parts, token: Option<&Token>) -> Outcome<()> {
    let Some(token) = token else { return check_is_not_from_a_page(head) };
    if head.uri.path() == HEALTH_PATH || bearer(head).is_some_and(|given| token.matches(given)) {
        return Ok(());
    }
    let message = "the token is missing or wrong; send Authorization: Bearer TOKEN";
    Err(Failure::new(StatusCode::UNAUTHORIZED, "unauthorized", message))
}

fn bearer(head: &Parts) -> Option<&str> {
    let (scheme, token) = header(head, AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

fn check_is_not_from_a_page(head: &Parts) -> Outcome<()> {
    // A page can point a name of its own at 127.0.0.1, but the browser sends that name as the host.
    if !header(head, HOST).is_some_and(is_loopback) {
        let message = "with no token, the Host header must be localhost or a loopback address";
        return Err(Failure::forbidden(message));
    }
    // A browser says `none` for an address that its user typed.
    let has_a_site = header(head, "sec-fetch-site").is_some_and(|site| site != "none");
    if has_a_site || head.headers.contains_key(ORIGIN) {
        return Err(Failure::forbidden("with no token, requests from web pages are refused"));
    }
    Ok(())
}

fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| is_loopback_name(authority.host()))
}

pub(super) fn check_content_type(head: &Parts, form: Form) -> Outcome<()> {
    let types: &[&str] = match form {
        Form::Json => &JSON_TYPES,
        Form::Binary | Form::Upload => &[BINARY],
    };
    let is_compressed = header(head, CONTENT_ENCODING).is_some_and(|coding| coding != "identity");
    if !is_compressed && header(head, CONTENT_TYPE).is_some_and(|given| is_among(given, types)) {
        return Ok(());
    }
    let types = types.join(", ");
    let message = format!("the body must be uncompressed, and its Content-Type one of {types}");
    Err(Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_type", message))
}

fn is_among(content_type: &str, types: &[&str]) -> bool {
    let media_type = match content_type.split_once(';') {
        Some((media_type, _parameters)) => media_type,
        None => content_type,
    };
    types.iter().any(|wanted| media_type.trim().eq_ignore_ascii_case(wanted))
}

fn header(head: &Parts, name: impl AsHeaderName) -> Option<&str> {
    head.headers.get(name)?.to_str().ok()
}
