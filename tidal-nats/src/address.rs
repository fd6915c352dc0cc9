//! A cluster's URL, and the names of its streams and subjects.

use percent_encoding::percent_decode_str;

use crate::error::{Error, Result};

const FORM: &str = "write it as nats://HOST:PORT/NAME, or with several HOST:PORT between commas";
const MAX_NAME_BYTES: usize = 64;

#[derive(Debug, PartialEq)]
pub(crate) struct Address {
    /// Each with its scheme, and no credentials.
    pub(crate) servers: Vec<String>,
    pub(crate) login: Option<Login>,
    pub(crate) names: Names,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Login {
    Password(String, String),
    Token(String),
}

impl Address {
    /// No error repeats any of the URL, since a mistake can put a password anywhere in it.
    pub(crate) fn parse(url: &str) -> Result<Self> {
        let refused = |why: &str| Error::invalid(format!("the URL {why}; {FORM}"));
        let (scheme, rest) = url
            .split_once("://")
            .filter(|(scheme, _)| ["nats", "tls"].contains(scheme))
            .ok_or_else(|| refused("starts with neither nats:// nor tls://"))?;
        let (login, rest) = rest.rsplit_once('@').map_or((None, rest), |(a, b)| (Some(a), b));
        let (hosts, name) = rest.split_once('/').ok_or_else(|| refused("names no cluster"))?;
        if hosts.split(',').any(str::is_empty) {
            return Err(refused("lacks a host"));
        }
        let name = name.strip_suffix('/').unwrap_or(name);
        if !is_token(name) {
            return Err(refused("needs a name of up to 64 of a to z, digits, - and _"));
        }
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        Ok(Self {
            servers: hosts.split(',').map(|host| format!("{scheme}://{host}")).collect(),
            login: login.map(|login| match login.split_once(':') {
                Some((user, password)) => Login::Password(decoded(user), decoded(password)),
                None => Login::Token(decoded(login)),
            }),
            names: Names(name.to_owned()),
        })
    }
}

/// Whether a name stays one token of a subject, and one folder of a server's, on any system.
pub(crate) fn is_token(name: &str) -> bool {
    (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_'))
}

/// The cluster's name.
#[derive(Debug, PartialEq)]
pub(crate) struct Names(pub(crate) String);

impl Names {
    pub(crate) fn log_stream(&self, partition: u16) -> String {
        format!("tidal-{}-log-{partition}", self.0)
    }

    pub(crate) fn log_subject(&self, partition: u16) -> String {
        format!("tidal.{}.log.{partition}", self.0)
    }

    pub(crate) fn read_subject(&self, partition: u16) -> String {
        format!("tidal.{}.read.{partition}", self.0)
    }

    pub(crate) fn meta_stream(&self) -> String {
        format!("tidal-{}-meta", self.0)
    }

    pub(crate) fn meta_subject(&self, key: &str) -> String {
        format!("tidal.{}.meta.{key}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_servers_a_login_and_a_name() {
        let address = Address::parse("tls://ann:p%40ss/@w@a:1,[::1]:2/shop-2/").unwrap();
        assert_eq!(address.servers, ["tls://a:1", "tls://[::1]:2"]);
        assert_eq!(address.login, Some(Login::Password("ann".into(), "p@ss/@w".into())));
        assert_eq!(address.names.log_subject(3), "tidal.shop-2.log.3");
        assert_eq!(Address::parse("nats://t@a/b").unwrap().login, Some(Login::Token("t".into())));
    }

    #[test]
    fn a_name_cannot_reach_other_subjects_and_no_error_shows_a_password() {
        for rest in ["a", "a/", "/b", "a,/b", "a/b.c", "a/>", "a/*", "a/b c", "a/b\r\nPUB", "a/B"] {
            let error = Address::parse(&format!("nats://ann:secret@{rest}")).unwrap_err();
            assert!(!error.to_string().contains("secret"), "{error}");
        }
    }
}
