//! Connecting to a cluster: credentials, TLS and the time limit.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, fs, io};

use async_nats::ConnectOptions;

use super::handle::Cluster;
use super::layout::Layout;
use crate::address::{Address, Login};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::link::Link;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// How to reach a cluster.
///
/// A URL is `nats://HOST:PORT/NAME`, or `tls://…` to insist on TLS. It may list several
/// `HOST:PORT` between commas, and may have `USER:PASSWORD@` or `TOKEN@` before them.
///
/// ```no_run
/// let cluster = tidal_nats::Cluster::builder()
///     .credentials_file("ranker.creds")
///     .root_certificates("ca.pem")
///     .connect("tls://10.0.0.1:4222,10.0.0.2:4222/shop")?;
/// # Ok::<(), tidal_nats::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct ClusterBuilder {
    login: Option<Login>,
    credentials: Option<PathBuf>,
    roots: Option<PathBuf>,
    identity: Option<Identity>,
    timeout: Duration,
}

/// The PEM files with which a client proves who it is.
#[derive(Clone)]
struct Identity {
    certificate: PathBuf,
    key: PathBuf,
}

impl Cluster {
    /// Starts to connect.
    pub fn builder() -> ClusterBuilder {
        ClusterBuilder {
            login: None,
            credentials: None,
            roots: None,
            identity: None,
            timeout: DEFAULT_TIMEOUT,
        }
    }
}

impl ClusterBuilder {
    /// Logs in with a password, unless the URL has a login.
    pub fn user_and_password(
        mut self,
        user: impl Into<String>,
        password: impl Into<String>,
    ) -> Self {
        self.login = Some(Login::Password { user: user.into(), password: password.into() });
        self
    }

    /// Logs in with a token, unless the URL has a login.
    pub fn token(mut self, token: impl Into<String>) -> Self {
        self.login = Some(Login::Token(token.into()));
        self
    }

    /// Logs in with a `.creds` file, which holds a user's JWT and seed.
    pub fn credentials_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.credentials = Some(path.into());
        self
    }

    /// Insists on TLS, and trusts the certificates of this PEM file in place of the system's.
    pub fn root_certificates(mut self, path: impl Into<PathBuf>) -> Self {
        self.roots = Some(path.into());
        self
    }

    /// Insists on TLS, and presents this certificate. Both files are PEM.
    pub fn client_certificate(
        mut self,
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Self {
        self.identity = Some(Identity { certificate: certificate.into(), key: key.into() });
        self
    }

    /// How long a call goes on trying while a leader is elected or a node catches up: by default
    /// 30 seconds.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// Connects to a cluster that exists.
    pub fn connect(self, url: &str) -> Result<Cluster> {
        let link = self.link(url)?;
        match link.network().block_on(Config::load(&link))? {
            Some(config) => Ok(Cluster::new(link, config)),
            None => Err(Error::invalid(format!(
                "the servers have no cluster named {}; `tidal init` creates one",
                link.names().cluster()
            ))),
        }
    }

    /// Creates a cluster and connects to it. If it exists, and agrees with all that the layout
    /// sets, this only adds the signals that it lacks.
    pub fn init(self, url: &str, layout: &Layout) -> Result<Cluster> {
        let link = self.link(url)?;
        let config = link.network().block_on(layout.establish(&link))?;
        let cluster = Cluster::new(link, config);
        cluster.extend_schema(layout.schema())?;
        Ok(cluster)
    }

    fn link(mut self, url: &str) -> Result<Link> {
        let mut address = Address::parse(url)?;
        if let Some(login) = address.login.take() {
            self.login = Some(login);
        }
        let timeout = self.timeout;
        Link::connect(address, self.into_options(), timeout)
    }

    async fn into_options(self) -> io::Result<ConnectOptions> {
        let mut options = match self.login {
            Some(Login::Password { user, password }) => {
                ConnectOptions::with_user_and_password(user, password)
            }
            Some(Login::Token(token)) => ConnectOptions::with_token(token),
            None => ConnectOptions::new(),
        };
        if let Some(path) = self.credentials {
            options = options.credentials_file(&path).await.map_err(|error| about(&path, error))?;
        }
        if let Some(path) = self.roots {
            check_readable(&path)?;
            options = options.add_root_certificates(path).require_tls(true);
        }
        if let Some(Identity { certificate, key }) = self.identity {
            check_readable(&certificate)?;
            check_readable(&key)?;
            options = options.add_client_certificate(certificate, key).require_tls(true);
        }
        Ok(options)
    }
}

/// The client's own errors do not say which file they are about.
fn about(path: &Path, error: io::Error) -> io::Error {
    io::Error::other(format!("{}: {error}", path.display()))
}

fn check_readable(path: &Path) -> io::Result<()> {
    fs::File::open(path).map_err(|error| about(path, error))?;
    Ok(())
}

impl fmt::Debug for ClusterBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClusterBuilder").field("timeout", &self.timeout).finish_non_exhaustive()
    }
}
