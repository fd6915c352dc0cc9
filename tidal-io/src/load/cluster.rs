//! What a load needs of a cluster, so that this crate need not know how one is reached.

use tidal::{Event, Record, Schema};

use crate::report::{Error, ErrorKind};

/// Replicated streams that databases follow, as `tidal-nats` provides. An implementation passes each
/// call on to its client.
pub trait Cluster {
    /// What its calls fail with. [`Error::downcast_ref`] gives it back.
    type Error: std::error::Error + Send + Sync + 'static;
    /// A small value that the cluster keeps, as it was when it was read. Its bytes are empty if there
    /// was none.
    type Note: AsRef<[u8]>;
    /// What sends events and records.
    type Producer: Producer<Error = Self::Error>;

    /// The signals that it has.
    fn schema(&self) -> Result<Schema, Self::Error>;

    /// Adds signals.
    fn extend_schema(&self, signals: &Schema) -> Result<(), Self::Error>;

    /// Reads the note under a key, which is made of up to 64 of `a` to `z`, digits and `-`.
    fn note(&self, key: &str) -> Result<Self::Note, Self::Error>;

    /// Stores `bytes` in place of a note, unless that has changed since it was read, and says whether
    /// it did.
    fn replace_note(&self, note: &Self::Note, bytes: &[u8]) -> Result<bool, Self::Error>;

    /// A producer with an empty batch.
    fn producer(&self) -> Self::Producer;
}

/// Sends batches to a [`Cluster`]. A batch that has no room for more is committed first. What has not
/// been committed when the producer is dropped is never sent.
pub trait Producer {
    /// What its calls fail with.
    type Error;

    /// Adds an event. The positions of a source ascend, and followers leave out any that they have had.
    fn push_from(&mut self, source: &str, position: u64, event: &Event) -> Result<(), Self::Error>;

    /// Adds a record.
    fn put(&mut self, record: &Record) -> Result<(), Self::Error>;

    /// Sends the batch, and waits until the cluster has stored it.
    fn commit(&mut self) -> Result<(), Self::Error>;
}

pub(super) fn cluster_failed(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::foreign(ErrorKind::Cluster, error)
}
