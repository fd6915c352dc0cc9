//! What the commands print.

mod chart;
mod progress;
mod rows;
mod table;
mod text;

pub use chart::chart;
pub use progress::Progress;
pub use rows::{Escaping, Format, Output};
pub use text::{counted, note, pointed_at, print, shell_sentence, shell_word};
pub use tidal_io::Cell;
