//! A server's settings as plain values, with their defaults and ranges.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use tidal::Tier;

use crate::error::Error;

pub(crate) const MIB: usize = 1 << 20;
/// The limit on the body of anything but a write or an upload.
pub(crate) const MAX_QUESTION_BYTES: usize = 4 * MIB;

/// [`ServerBuilder`](crate::ServerBuilder) says what each one means.
#[derive(Debug, Clone)]
pub(crate) struct Options {
    pub(crate) address: SocketAddr,
    pub(crate) token: Option<Token>,
    pub(crate) backups: Option<PathBuf>,
    pub(crate) max_body: usize,
    pub(crate) max_upload: u64,
    pub(crate) max_result: usize,
    pub(crate) max_requests: usize,
    pub(crate) max_queries: usize,
    pub(crate) max_connections: Option<usize>,
    pub(crate) timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) word_advice: fn(Advice) -> String,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            address: (Ipv4Addr::LOCALHOST, 7411).into(),
            token: None,
            backups: None,
            max_body: 64 * MIB,
            max_upload: 4 << 30,
            max_result: 64 * MIB,
            max_requests: 128,
            max_queries: 4,
            max_connections: None,
            timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(75),
            word_advice: |advice| advice.to_string(),
        }
    }
}

impl Options {
    pub(crate) fn max_question(&self) -> usize {
        self.max_body.min(MAX_QUESTION_BYTES)
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        match &self.token {
            Some(token) if !token.is_well_formed => return Err(Error::InvalidToken),
            None if !self.address.ip().to_canonical().is_loopback() => {
                return Err(Error::NeedsToken { address: self.address });
            }
            Some(_) | None => {}
        }
        check_range("max_body", self.max_body, 1..=64 * MIB, "from 1 byte to 64 MiB")?;
        check_range("max_upload", self.max_upload, 1..=1 << 40, "from 1 byte to 1 TiB")?;
        check_range("max_result", self.max_result, 1..=1024 * MIB, "from 1 byte to 1 GiB")?;
        check_range("max_requests", self.max_requests, 1..=4096, "from 1 to 4,096")?;
        check_range("max_queries", self.max_queries, 1..=256, "from 1 to 256")?;
        if let Some(connections) = self.max_connections {
            check_range("max_connections", connections, 1..=1_000_000, "from 1 to 1,000,000")?;
        }
        let times = Duration::from_millis(1)..=Duration::from_secs(86_400);
        check_range("timeout", self.timeout, times.clone(), "from 1 ms to 1 day")?;
        check_range("idle_timeout", self.idle_timeout, times, "from 1 ms to 1 day")
    }
}

fn check_range<T: PartialOrd>(
    option: &'static str,
    value: T,
    allowed: RangeInclusive<T>,
    range: &'static str,
) -> Result<(), Error> {
    if allowed.contains(&value) { Ok(()) } else { Err(Error::InvalidOption { option, range }) }
}

/// Whether the host of a URL, without its port, is this machine.
pub(crate) fn is_loopback_name(host: &str) -> bool {
    let name = host.trim_start_matches('[').trim_end_matches(']');
    name.eq_ignore_ascii_case("localhost")
        || name.parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback())
}

/// A bearer token. Only its hash is kept, since BLAKE3's hashes are compared in constant time.
#[derive(Clone)]
pub(crate) struct Token {
    hash: blake3::Hash,
    pub(crate) is_well_formed: bool,
}

impl Token {
    pub(crate) fn new(text: &str) -> Self {
        let text = text.trim();
        Self {
            hash: blake3::hash(text.as_bytes()),
            is_well_formed: !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic()),
        }
    }

    pub(crate) fn matches(&self, text: &str) -> bool {
        blake3::hash(text.trim().as_bytes()) == self.hash
    }
}

/// Even a hash would let a short token be guessed from a log.
impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

/// The end of a refusal that says what the server's operator could do about it.
///
/// It prints in terms of this library. A program that has settings of its own can say it in those,
/// with [`ServerBuilder::word_advice`](crate::ServerBuilder::word_advice).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Advice {
    /// It follows "backups are off; ".
    TurnOnBackups,
    /// It follows "it would shorten raw retention, which deletes data; ", for this tier.
    ShortenRetention(Tier),
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TurnOnBackups => "start the server with a folder for `backups`",
            Self::ShortenRetention(_) => "only `Db::set_retention` does that",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_loopback_address_does_without_a_token() {
        let allows = |token: Option<&str>, address: &str| {
            let address = address.parse().unwrap();
            Options { address, token: token.map(Token::new), ..Options::default() }.check().is_ok()
        };
        for address in ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1"] {
            assert!(allows(None, address));
        }
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            assert!(!allows(None, address));
            assert!(!allows(Some(" \n"), address));
            assert!(allows(Some("t\n"), address));
        }
    }
}
