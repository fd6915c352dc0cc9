//! Why a server could not start. What goes wrong with a request is a `Failure`, for its client.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::{fmt, io};

/// Why a server could not start. It prints its cause too, in one message.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// An option is out of its range.
    #[non_exhaustive]
    InvalidOption {
        /// The name of the builder's method.
        option: &'static str,
        /// What it may be.
        range: &'static str,
    },
    /// Other machines could reach the address, and there is no token.
    #[non_exhaustive]
    NeedsToken {
        /// The address.
        address: SocketAddr,
    },
    /// The token is empty, or could not be sent in a header.
    InvalidToken,
    /// The folder for backups could not be created.
    #[non_exhaustive]
    Backups {
        /// The folder.
        folder: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The address is in use, or is not this machine's.
    #[non_exhaustive]
    Listen {
        /// The address.
        address: SocketAddr,
        /// What the system said.
        cause: io::Error,
    },
    /// The process is out of threads or files.
    #[non_exhaustive]
    Start {
        /// What the system said.
        cause: io::Error,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidOption { option, range } => write!(f, "`{option}` must be {range}"),
            Self::NeedsToken { address } => {
                write!(f, "{address} is not a loopback address, so it needs a token")
            }
            Self::InvalidToken => {
                f.write_str("the token must be one word of visible ASCII characters")
            }
            Self::Backups { folder, cause } => {
                write!(f, "cannot create {}: {cause}", folder.display())
            }
            Self::Listen { address, cause } => write!(f, "cannot listen on {address}: {cause}"),
            Self::Start { cause } => write!(f, "cannot start the server: {cause}"),
        }
    }
}

impl std::error::Error for Error {}
