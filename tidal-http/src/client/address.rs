//! The URL of a server.

use hyper::Uri;
use tidal_io::Result;

use super::errors::invalid;
use crate::options::is_loopback_name;

const EXAMPLE: &str = "http://127.0.0.1:7411";

pub(super) struct Address {
    /// It has no slash at its end. It may have a path, for a server behind a proxy.
    pub(super) url: String,
    pub(super) is_loopback: bool,
}

impl Address {
    pub(super) fn parse(url: &str) -> Result<Self> {
        // These errors do not repeat the URL, which may hold a secret.
        if url.contains('@') {
            return Err(invalid("the URL must have no user or password; give a token instead"));
        }
        if url.contains(['?', '#']) {
            return Err(invalid(format!("the URL must have no ? or #, like {EXAMPLE}")));
        }
        let malformed = || invalid(format!("{url:?} is not a URL like {EXAMPLE}"));
        let uri: Uri = url.parse().map_err(|_| malformed())?;
        let (Some(scheme), Some(authority)) = (uri.scheme_str(), uri.authority()) else {
            return Err(malformed());
        };
        if scheme != "http" {
            return Err(invalid(format!(
                "the client speaks plain http://, and not {scheme}://; for TLS, connect through a \
                 tunnel or a proxy on this machine"
            )));
        }
        // A port that is no number would be taken for 80.
        let has_bad_port = authority.port().is_none() && authority.as_str() != authority.host();
        if authority.host().is_empty() || has_bad_port {
            return Err(malformed());
        }
        Ok(Self {
            url: format!("http://{authority}{}", uri.path().trim_end_matches('/')),
            is_loopback: is_loopback_name(authority.host()),
        })
    }
}
