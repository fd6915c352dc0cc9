//! From a file or a pipe to UTF-8 text that can be read any number of times.
//!
//! ```text
//! Input -> Source -> Source::unpacked -> TextEncoding::decode -> Window
//!          the same  without gzip        as UTF-8                a whole row
//!          bytes     or zstd                                     at a time
//! ```

pub(crate) mod arrow_damage;
mod encoding;
mod folder;
mod frame;
mod handle;
mod input;
mod panics;
mod partition;
mod stored;
pub mod transfer;
mod window;

pub use encoding::Encoding;
pub(crate) use encoding::TextEncoding;
pub(crate) use frame::{Frame, FrameFile};
pub use input::Input;
pub(crate) use panics::caught;
pub(crate) use stored::{Source, first_bytes};
pub(crate) use window::{MAX_ROW_BYTES, Window, check_row_length, line_end};
