//! Who may ask.

use std::net::{IpAddr, SocketAddr};

use anyhow::{Result, ensure};
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HOST, ORIGIN};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;

use super::failure::{Failure, Outcome};

/// None of these can a page send to another site without first asking it, which is never granted.
const JSON_TYPES: [&str; 3] = ["application/json", "application/jsonl", "application/x-ndjson"];

pub struct Guard {
    /// Hashes are compared in constant time.
    token: Option<blake3::Hash>,
}

impl Guard {
    pub fn new(token: Option<&str>, address: SocketAddr) -> Result<Self> {
        let token = token.map(str::trim);
        ensure!(
            token.is_some() || address.ip().to_canonical().is_loopback(),
            "{address} is not a loopback address, so it needs a token: set TIDAL_TOKEN, or give --token-file"
        );
        ensure!(
            token.is_none_or(
                |token| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic())
            ),
            "the token must be one word of visible ASCII characters"
        );
        Ok(Self { token: token.map(|token| blake3::hash(token.as_bytes())) })
    }

    /// A public route needs no token.
    pub(super) fn check(&self, request: &Parts, is_public: bool) -> Outcome<()> {
        let Some(token) = self.token else { return check_not_a_page(request) };
        let given = header(request, AUTHORIZATION).and_then(|value| value.split_once(' '));
        let given = given.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        if is_public
            || given.is_some_and(|(_, given)| blake3::hash(given.trim().as_bytes()) == token)
        {
            return Ok(());
        }
        let message = "the token is missing or wrong; send Authorization: Bearer TOKEN";
        Err(Failure::new(StatusCode::UNAUTHORIZED, "unauthorized", message))
    }
}

fn header(request: &Parts, name: impl hyper::header::AsHeaderName) -> Option<&str> {
    request.headers.get(name)?.to_str().ok()
}

/// A page can point a name of its own at 127.0.0.1, but the browser then sends that name as the host.
fn check_not_a_page(request: &Parts) -> Outcome<()> {
    let forbidden = |message| Err(Failure::new(StatusCode::FORBIDDEN, "forbidden", message));
    let host = header(request, HOST).and_then(|host| host.parse::<Authority>().ok());
    let is_loopback = |host: &Authority| {
        let name = host.host().trim_start_matches('[').trim_end_matches(']');
        name.eq_ignore_ascii_case("localhost")
            || name.parse().is_ok_and(|ip: IpAddr| ip.to_canonical().is_loopback())
    };
    if !host.as_ref().is_some_and(is_loopback) {
        return forbidden("with no token, the Host header must be localhost or a loopback address");
    }
    if request.headers.contains_key(ORIGIN)
        || header(request, "sec-fetch-site").is_some_and(|site| site != "none")
    {
        return forbidden("with no token, requests from web pages are refused");
    }
    Ok(())
}

pub(super) fn check_content_type(request: &Parts) -> Outcome<()> {
    let given = header(request, CONTENT_TYPE).and_then(|value| value.split(';').next());
    let is_packed = header(request, "content-encoding").is_some_and(|coding| coding != "identity");
    if !is_packed
        && given.is_some_and(|given| {
            JSON_TYPES.iter().any(|known| given.trim().eq_ignore_ascii_case(known))
        })
    {
        return Ok(());
    }
    let message = format!(
        "the body must be uncompressed, and its Content-Type one of {}",
        JSON_TYPES.join(", ")
    );
    Err(Failure::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "unsupported_type", message))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_loopback_address_does_without_a_token() {
        let allows = |token, address: &str| Guard::new(token, address.parse().unwrap()).is_ok();
        assert!(
            ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1"].iter().all(|address| allows(None, address))
        );
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            assert!(
                !allows(None, address)
                    && !allows(Some(" \n"), address)
                    && allows(Some("t\n"), address)
            );
        }
    }
}
