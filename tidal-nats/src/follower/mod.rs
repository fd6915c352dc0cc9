//! A local database that follows some partitions: state machine replication, with a stream as the log.
//!
//! ```text
//! handle   `Follower` and its builder, which start the threads
//! tail     a thread for each partition, which reads its stream in order
//! node     tasks that answer the cluster's reads
//! answers  what a node answers
//! barrier  holding partitions at a marker, while its change is made
//! state    what those share: how far each partition is, and why the follower has stopped
//! replica  the database, which commits each message together with its sequence
//! decode   a message as a batch
//! ```

mod answers;
mod barrier;
mod decode;
mod handle;
mod node;
mod replica;
mod state;
mod tail;

pub use self::handle::{Follower, FollowerBuilder};
pub use self::replica::is_follower;
