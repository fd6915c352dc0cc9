//! What the commands print.

mod chart;
mod rows;
mod text;

pub use chart::chart;
pub use rows::{Cell, Format, Output};
pub use text::{counted, note, pointed_at, print, shell_word};
