//! The client, which makes the calls of [`Database`](tidal_io::Database) on a server.
//!
//! ```text
//! calls, features   a request for each call
//! upload, answer    the bodies of a request and of its answer
//! link              the connections, and one exchange over them
//! address, errors   a checked URL; what went wrong, as the error of a call
//! ```

mod address;
mod answer;
mod calls;
mod errors;
mod features;
mod link;
mod upload;

use std::fmt;
use std::sync::Arc;

use self::address::Address;
use self::link::Link;

/// A database that `tidal serve` or a [`Server`](crate::Server) has open. Its calls are those of
/// [`Database`](tidal_io::Database), with the same results, notes and errors as on a folder.
///
/// ```
/// use tidal::{Db, Event, Schema, Signal};
/// use tidal_http::{Client, Server};
/// use tidal_io::Database;
///
/// let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
/// let server = Server::builder().listen(([127, 0, 0, 1], 0)).start(&db)?;
///
/// let client = Client::connect(&format!("http://{}", server.address()), None)?;
/// assert_eq!(client.write(vec![Event::new("view", "kettle")])?.new, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Threads can share it, and each call in hand has a connection that is then kept for the next. A
/// forked process must connect again. It never repeats a request, and an error's remedy says whether
/// the caller can:
///
/// | Remedy | When |
/// |---|---|
/// | `Retry` | The server could not be reached or was busy, or a read lost its connection. |
/// | `Reopen` | A call that writes lost its connection, so its outcome is unknown. The client still works. |
pub struct Client {
    link: Arc<Link>,
}

impl Client {
    /// Connects to a URL like `http://127.0.0.1:7411`, and checks that a Tidal server there takes the
    /// token. A proxy that the environment names is used for any address but a loopback one.
    pub fn connect(url: &str, token: Option<&str>) -> tidal_io::Result<Self> {
        Ok(Self { link: Arc::new(Link::connect(Address::parse(url)?, token)?) })
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("url", &self.link.url()).finish_non_exhaustive()
    }
}
