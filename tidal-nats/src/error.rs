//! The one error type.

use tidal::Remedy;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Anything that can go wrong.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument was refused, here or by a node or a server. The same call will fail again.
    #[error("{reason}")]
    #[non_exhaustive]
    Invalid {
        /// What is wrong with it.
        reason: String,
    },

    /// The producer's open batch has no room for this. Commit it, and then add this again.
    #[error("the batch's share of partition {partition} fills a message; commit it first")]
    #[non_exhaustive]
    Full {
        /// The partition whose share is full.
        partition: u16,
    },

    /// No server could be reached, or it refused the connection.
    #[error("cannot connect to {servers}: {reason}")]
    #[non_exhaustive]
    Connect {
        /// The addresses, without any credentials.
        servers: String,
        /// What happened.
        reason: String,
    },

    /// JetStream did not answer in time. The outcome of a write is unknown, and it is safe to
    /// [commit](crate::Producer::commit) again.
    #[error("cannot {action}: {reason}")]
    #[non_exhaustive]
    Unavailable {
        /// What was being done.
        action: String,
        /// What happened on the last try.
        reason: String,
    },

    /// A read needs a partition for which no node answered.
    #[error("partition {partition} has no live node: {reason}")]
    #[non_exhaustive]
    NoNode {
        /// The partition.
        partition: u16,
        /// What happened on the last try.
        reason: String,
    },

    /// A follower's database can never agree with a stream, and so refuses to serve.
    #[error(
        "partition {partition} cannot be followed: {reason}; seed the folder from a backup of another follower"
    )]
    #[non_exhaustive]
    OutOfStep {
        /// The partition.
        partition: u16,
        /// How the two differ.
        reason: String,
    },

    /// The cluster uses a later release's messages.
    #[error(
        "the cluster has version {version}, which is newer than this release reads; upgrade Tidal"
    )]
    #[non_exhaustive]
    NewerFormat {
        /// The version that it gives.
        version: u32,
    },

    /// An event or a record was refused, or a follower's database failed.
    #[error(transparent)]
    Database(#[from] tidal::Error),
}

impl Error {
    /// What the caller should do next.
    pub fn remedy(&self) -> Remedy {
        match self {
            Self::Invalid { .. } | Self::Full { .. } | Self::NewerFormat { .. } => Remedy::FixInput,
            Self::Connect { .. } | Self::Unavailable { .. } | Self::NoNode { .. } => Remedy::Retry,
            Self::OutOfStep { .. } => Remedy::Repair,
            Self::Database(error) => error.remedy(),
        }
    }

    pub(crate) fn invalid(reason: impl Into<String>) -> Self {
        Self::Invalid { reason: reason.into() }
    }

    pub(crate) fn unavailable(action: impl Into<String>, reason: impl ToString) -> Self {
        Self::Unavailable { action: action.into(), reason: reason.to_string() }
    }

    /// A fault in following a partition that a new consumer may get past.
    pub(crate) fn cannot_follow(partition: u16, reason: impl ToString) -> Self {
        Self::unavailable(format!("follow partition {partition}"), reason)
    }
}
