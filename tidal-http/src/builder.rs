//! Setting a server's options, and starting it.

use std::fs;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use tidal::Db;

use crate::error::Error;
use crate::options::{Advice, Options, Token};
use crate::server::Server;

/// The options of a [`Server`]. Each has a default, and [`start`](Self::start) checks its range.
///
/// ```
/// # let db = tidal::Db::builder().in_memory()?;
/// use std::time::Duration;
///
/// let server = tidal_http::Server::builder()
///     .listen(([127, 0, 0, 1], 0))
///     .token("s3cret")
///     .timeout(Duration::from_secs(5))
///     .max_connections(200)
///     .start(&db)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct ServerBuilder {
    options: Options,
}

impl Server {
    /// The default options, to change and then to [`start`](ServerBuilder::start) a server with.
    pub fn builder() -> ServerBuilder {
        ServerBuilder::default()
    }
}

impl ServerBuilder {
    /// The address, which is `127.0.0.1:7411` by default. Any but a loopback one needs a
    /// [`token`](Self::token). Port 0 takes a free port, which [`Server::address`] tells.
    pub fn listen(mut self, address: impl Into<SocketAddr>) -> Self {
        self.options.address = address.into();
        self
    }

    /// Has every route but `/healthz` ask for `Authorization: Bearer TOKEN`. Space around the token
    /// is ignored. With none, any program on the machine is answered, and no web page.
    pub fn token(mut self, token: &str) -> Self {
        self.options.token = Some(Token::new(token));
        self
    }

    /// The folder in which `POST /v1/backup` makes copies. With none, that route is refused.
    pub fn backups(mut self, folder: impl Into<PathBuf>) -> Self {
        self.options.backups = Some(folder.into());
        self
    }

    /// The largest body of a write, up to the default of 64 MiB. All large bodies together may have
    /// twice this.
    pub fn max_body(mut self, bytes: usize) -> Self {
        self.options.max_body = bytes;
        self
    }

    /// The most that the files of one import, put or join may have together, up to 1 TiB. The default
    /// is 4 GiB. They are kept in the database's folder while the call runs.
    pub fn max_upload(mut self, bytes: u64) -> Self {
        self.options.max_upload = bytes;
        self
    }

    /// The largest result, up to 1 GiB. The default is 64 MiB. All large results together may have
    /// four times this.
    pub fn max_result(mut self, bytes: usize) -> Self {
        self.options.max_result = bytes;
        self
    }

    /// The reads of features or of a record that may be in hand at once, and as many writes, up to
    /// 4,096. The default is 128.
    pub fn max_requests(mut self, requests: usize) -> Self {
        self.options.max_requests = requests;
        self
    }

    /// The SQL statements, joins, imports, backups and other long calls that may run at once, up to
    /// 256. The default is 4. Four times as many top lists and histories may. A low limit on open
    /// files lowers it.
    pub fn max_queries(mut self, queries: usize) -> Self {
        self.options.max_queries = queries;
        self
    }

    /// The connections that may be open at once. The default is 1,024 more than the requests.
    ///
    /// It is lowered to what the process's limit on open files leaves after the database and its
    /// queries. A service that has many files or sockets of its own should set it lower still.
    pub fn max_connections(mut self, connections: usize) -> Self {
        self.options.max_connections = Some(connections);
        self
    }

    /// The longest that a read or a query may take, from 1 ms to a day. The default is 30 seconds.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.options.timeout = limit;
        self
    }

    /// How long a client may take to send its next request's head, or to take more of an answer,
    /// from 1 ms to a day. The default is 75 seconds.
    pub fn idle_timeout(mut self, limit: Duration) -> Self {
        self.options.idle_timeout = limit;
        self
    }

    /// Has refusals give their [`Advice`] in the program's own terms.
    ///
    /// ```
    /// use tidal_http::{Advice, Server};
    ///
    /// let builder = Server::builder().word_advice(|advice| match advice {
    ///     Advice::TurnOnBackups => "set backup_folder in ranker.toml".to_owned(),
    ///     other => other.to_string(),
    /// });
    /// ```
    pub fn word_advice(mut self, words: fn(Advice) -> String) -> Self {
        self.options.word_advice = words;
        self
    }

    /// Checks the options, and creates the folder for backups. [`start`](Self::start) does this too,
    /// so call it only to hear of a mistake before a long load of the database.
    pub fn prepare(&self) -> Result<(), Error> {
        self.options.check()?;
        if let Some(folder) = &self.options.backups {
            fs::create_dir_all(folder)
                .map_err(|cause| Error::Backups { folder: folder.clone(), cause })?;
        }
        Ok(())
    }

    /// Starts to answer for the database, and returns once clients can connect.
    pub fn start(self, db: &Db) -> Result<Server, Error> {
        self.prepare()?;
        Server::start(db.clone(), self.options)
    }
}
