//! How the crate speaks to its caller: errors, messages that name options, and an observer.
//!
//! Every other layer uses this one. It prints nothing and knows nothing of flags: a message carries
//! the [`Setting`] that is the way out, and the caller spells that for its own users.

mod error;
mod message;
mod observer;
mod place;
mod settings;

pub use error::{Done, Error, ErrorKind, Result};
pub use message::Message;
pub(crate) use message::{counted, message};
pub(crate) use observer::Progress;
pub use observer::{Description, Observer, Step, Task, TaskUnit};
pub use place::Place;
pub use settings::{ColumnType, DecimalMark, ParseSettingError, Setting, TimeFormat};
