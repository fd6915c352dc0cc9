//! A cluster's URL: `SCHEME://[LOGIN@]HOST:PORT[,HOST:PORT…]/NAME`.
//!
//! No error repeats any of the URL, since a mistake can put a password anywhere in it.

use percent_encoding::percent_decode_str;

use crate::error::{Error, Result};
use crate::names::Names;

const FORM: &str = "write it as nats://HOST:PORT/NAME, or with several HOST:PORT between commas";

#[derive(Debug, PartialEq)]
pub(crate) struct Address {
    /// Each server has its scheme, and no credentials.
    pub(crate) servers: Vec<String>,
    pub(crate) login: Option<Login>,
    pub(crate) names: Names,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Login {
    Password { user: String, password: String },
    Token(String),
}

impl Address {
    pub(crate) fn parse(url: &str) -> Result<Self> {
        let Some((scheme @ ("nats" | "tls"), mut rest)) = url.split_once("://") else {
            return Err(refused("starts with neither nats:// nor tls://"));
        };
        let mut login = None;
        // A password may itself hold `@` or `/`, so the login ends at the last `@`.
        if let Some((before, after)) = rest.rsplit_once('@') {
            login = Some(Login::parse(before));
            rest = after;
        }
        let (hosts, name) = rest.split_once('/').ok_or_else(|| refused("names no cluster"))?;
        if hosts.split(',').any(str::is_empty) {
            return Err(refused("lacks a host"));
        }
        let names = Names::new(name.strip_suffix('/').unwrap_or(name))
            .ok_or_else(|| refused("needs a name of up to 64 of a to z, digits, - and _"))?;
        let servers = hosts.split(',').map(|host| format!("{scheme}://{host}")).collect();
        Ok(Self { servers, login, names })
    }
}

impl Login {
    fn parse(login: &str) -> Self {
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        match login.split_once(':') {
            Some((user, password)) => {
                Self::Password { user: decode(user), password: decode(password) }
            }
            None => Self::Token(decode(login)),
        }
    }
}

fn refused(fault: &str) -> Error {
    Error::invalid(format!("the URL {fault}; {FORM}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_gives_servers_a_login_and_a_name() {
        let address = Address::parse("tls://ann:p%40ss/@w@a:1,[::1]:2/shop-2/").unwrap();
        assert_eq!(address.servers, ["tls://a:1", "tls://[::1]:2"]);
        let login = Login::Password { user: "ann".into(), password: "p@ss/@w".into() };
        assert_eq!(address.login, Some(login));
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
